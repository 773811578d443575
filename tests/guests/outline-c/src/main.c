// An outliner.

#include <string.h>

#include "drp.h"

DRP_STATE(drp_tree, items);
DRP_STATE(drp_list, marks);

#define TEXT(state) DRP_FIELD(drp_text, state, text)
#define BIN drp_str("bin")

enum { ADDED, MOVED, TYPED };

typedef struct {
    uint32_t kind;
    drp_string id;
    // Only for MOVED.
    drp_place from;
} note;

// A stored note is this, then the item's id, and then its parent's.
typedef struct {
    uint32_t kind, index, id_len;
} header;

static drp_bytes pack(note what) {
    header head = {what.kind, what.from.index, what.id.len};
    drp_string parent = what.from.parent;
    size_t len = sizeof(head) + what.id.len + parent.len;
    uint8_t *bytes = drp_alloc(len, 1);
    memcpy(bytes, &head, sizeof(head));
    memcpy(bytes + sizeof(head), what.id.ptr, what.id.len);
    if (parent.len > 0) memcpy(bytes + sizeof(head) + what.id.len, parent.ptr, parent.len);
    return (drp_bytes){bytes, len};
}

static bool unpack(drp_bytes stored, note *what) {
    header head;
    if (stored.len < sizeof(head)) return false;
    memcpy(&head, stored.ptr, sizeof(head));
    drp_string ids = {stored.ptr + sizeof(head), stored.len - sizeof(head)};
    if (head.id_len > ids.len) return false;
    *what = (note){head.kind, {ids.ptr, head.id_len}, {{ids.ptr + head.id_len, ids.len - head.id_len}, head.index}};
    return true;
}

static drp_string or_top(drp_string *parent) { return parent ? *parent : DRP_TOP; }

static bool find(drp_string id, drp_text *text, drp_string *error) {
    drp_group state;
    if (!drp_tree_get(items, id, &state)) return drp_refuse(error, "there is no such item");
    *text = TEXT(state);
    return true;
}

static bool relocate(drp_string id, drp_string parent, uint32_t *at, bool *moved, drp_string *error) {
    drp_place from;
    bool was_there = drp_tree_place(items, id, &from);
    if (!drp_tree_move(items, id, parent, at, moved, error)) return false;
    if (*moved && was_there) drp_remember(pack((note){MOVED, id, from}));
    return true;
}

static bool take_back(drp_step step, drp_string *error) {
    note what;
    drp_text text;
    bool done;
    if (!unpack(step.note, &what)) return false;
    switch (what.kind) {
    case ADDED:
        (void)!drp_tree_insert(items, BIN, DRP_TOP, NULL, NULL, error);
        return relocate(what.id, BIN, NULL, &done, error);
    case MOVED:
        return relocate(what.id, what.from.parent, &what.from.index, &done, error) ||
               relocate(what.id, what.from.parent, NULL, &done, error);
    case TYPED:
        if (!find(what.id, &text, error)) return false;
        drp_text_revert(text, step);
        return true;
    default:
        return false;
    }
}

// Passes over what is no longer possible, since a refusal would keep all earlier writes from being undone.
static bool reverse(bool (*recall)(drp_steps *)) {
    drp_steps steps;
    drp_string ignored;
    if (!recall(&steps)) return false;
    for (size_t at = 0; at < steps.len; at++) take_back(steps.ptr[at], &ignored);
    return true;
}

bool exports_updates_add(drp_string *id, drp_string *parent, uint32_t *at, drp_string *first, bool *added,
                         drp_string *error) {
    drp_text text;
    if (!drp_tree_insert(items, *id, or_top(parent), at, added, error)) return false;
    if (!*added) return true;
    if (!find(*id, &text, error) || !drp_text_splice(text, 0, 0, *first, error)) return false;
    drp_remember(pack((note){.kind = ADDED, .id = *id}));
    return true;
}

bool exports_updates_move(drp_string *id, drp_string *parent, uint32_t *at, bool *moved, drp_string *error) {
    return relocate(*id, or_top(parent), at, moved, error);
}

bool exports_updates_remove(drp_string *id) { return drp_tree_remove(items, *id); }

bool exports_updates_splice(drp_string *id, uint32_t at, uint32_t remove, drp_string *insert, drp_string *error) {
    drp_text text;
    return find(*id, &text, error) &&
           drp_text_edit(text, at, remove, *insert, pack((note){.kind = TYPED, .id = *id}), error);
}

bool exports_updates_undo(void) { return reverse(drp_undo); }

bool exports_updates_redo(void) { return reverse(drp_redo); }

bool exports_updates_mark(uint32_t at, drp_string *label, drp_string *id, drp_string *error) {
    drp_element mark;
    if (!drp_list_insert(marks, &at, drp_as_bytes(*label), &mark, error)) return false;
    *id = mark.id;
    return true;
}

bool exports_updates_unmark(drp_string *id) { return drp_list_remove(marks, *id); }

void exports_queries_lines(drp_string *parent, uint32_t start, uint32_t count, exports_queries_list_line_t *lines) {
    drp_items children = drp_tree_children(items, or_top(parent), start, count);
    *lines = (exports_queries_list_line_t){drp_alloc(children.len, sizeof(*lines->ptr)), children.len};
    for (size_t at = 0; at < children.len; at++) {
        drp_item item = children.ptr[at];
        drp_string text = drp_text_read(TEXT(item.state), 0, DRP_ALL);
        lines->ptr[at] = (exports_queries_line_t){item.id, text, drp_tree_count(items, item.id)};
    }
}

bool exports_queries_place(drp_string *id, exports_queries_location_t *location) {
    drp_place place;
    if (!drp_tree_place(items, *id, &place)) return false;
    *location = (exports_queries_location_t){{place.parent.len > 0, place.parent}, place.index};
    return true;
}

bool exports_queries_text(drp_string *id, drp_string *answer, drp_string *error) {
    drp_text text;
    if (!find(*id, &text, error)) return false;
    *answer = drp_text_answer(text);
    return true;
}

bool exports_queries_cursor(drp_string *id, uint32_t at, drp_string *cursor, drp_string *error) {
    drp_text text;
    return find(*id, &text, error) && drp_text_cursor(text, at, cursor, error);
}

bool exports_queries_position(drp_string *id, drp_string *cursor, uint32_t *at, drp_string *error) {
    drp_text text;
    return find(*id, &text, error) && drp_text_position(text, *cursor, at, error);
}

bool exports_queries_mark_index(drp_string *id, uint32_t *index) { return drp_list_index_of(marks, *id, index); }
