// Undo, and the functions of texts and lists that need the host's `editing`.

#include "drp.h"

void drp_remember(drp_bytes note) { host_editing_remember(&note); }

static bool recall(bool redo, drp_steps *steps) {
    host_editing_list_step_t found;
    bool is_there = host_editing_recall(redo, &found);
    *steps = is_there ? (drp_steps){found.ptr, found.len} : (drp_steps){NULL, 0};
    return is_there;
}

bool drp_undo(drp_steps *steps) { return recall(false, steps); }

bool drp_redo(drp_steps *steps) { return recall(true, steps); }

bool drp_text_edit(drp_text text, uint32_t at, uint32_t remove, drp_string insert, drp_bytes note, drp_string *error) {
    return host_editing_text_edit(&text.path, at, remove, &insert, &note, error);
}

void drp_text_revert(drp_text text, drp_step step) { host_editing_text_revert(&text.path, &step.change, &step.note); }

bool drp_text_cursor(drp_text text, uint32_t at, drp_string *cursor, drp_string *error) {
    return host_editing_cursor(&text.path, at, cursor, error);
}

bool drp_text_position(drp_text text, drp_string cursor, uint32_t *at, drp_string *error) {
    return host_editing_position(&text.path, &cursor, at, error);
}

drp_string drp_text_answer(drp_text text) {
    host_editing_text_answer(&text.path);
    return drp_str("");
}

bool drp_list_index_of(drp_list list, drp_string id, uint32_t *index) {
    host_editing_found_t found;
    if (!host_editing_list_find(&list.path, &id, &found) || !found.value.is_some) return false;
    *index = found.index;
    return true;
}
