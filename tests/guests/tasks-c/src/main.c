// A shared task list.

#include "drp.h"

typedef struct {
    uint8_t percent, days;
} progress;

DRP_STATE(drp_cell, name);
DRP_STATE(drp_list, items);
DRP_STATE(drp_counter, added);
DRP_STATE(drp_counter, clashes);
DRP_STATE(drp_counter, upgrades);

// An element's value is its task's number, and its state has these fields.
#define TITLE(item) DRP_FIELD(drp_text, (item).state, title)
#define TAGS(item) DRP_FIELD(drp_set, (item).state, tags)
#define PROGRESS(item) DRP_FIELD(drp_joined, (item).state, progress)
#define DONE(item) DRP_FIELD(drp_cell, (item).state, done)
#define SOURCE(item) DRP_FIELD(drp_register, (item).state, source)

int32_t drp_rank(drp_string function) { return drp_equal(function, drp_str("finish-all")); }

drp_bytes drp_merge(drp_joined cell, drp_bytes ours, drp_bytes theirs) {
    // The probe's peaks are single bytes.
    if (!drp_equal(drp_joined_name(cell), drp_str("progress"))) return *ours.ptr > *theirs.ptr ? ours : theirs;
    progress *joined = drp_alloc(1, sizeof(progress)), other;
    DRP_LOAD(*joined, ours);
    DRP_LOAD(other, theirs);
    if (other.percent > joined->percent) joined->percent = other.percent;
    joined->days |= other.days;
    return DRP_VALUE(*joined);
}

static bool insert(uint32_t *at, drp_string title, drp_element *item, drp_string *error) {
    if (title.len == 0) return drp_refuse(error, "a task needs a title");
    if (!drp_counter_add(added, 1, error)) return false;
    uint32_t *number = drp_alloc(1, sizeof(uint32_t));
    *number = (uint32_t)drp_counter_value(added);
    DRP_PIN("number", *number);
    return drp_list_insert(items, at, DRP_VALUE(*number), item, error) &&
           drp_text_splice(TITLE(*item), 0, 0, title, error);
}

static bool find(uint32_t index, drp_element *item, drp_string *error) {
    return drp_list_at(items, index, item, error) && (!item->removed || drp_refuse(error, "the task was removed"));
}

static drp_string list_name(void) {
    drp_bytes stored;
    return drp_cell_get(name, &stored) ? drp_as_string(stored) : drp_str("");
}

static drp_string title_of(drp_element item) { return drp_text_read(TITLE(item), 0, DRP_ALL); }

void exports_world_create(drp_string *first) { drp_cell_set(name, drp_as_bytes(*first)); }

void exports_world_migrate(void) {
    drp_string error;
    if (!drp_counter_add(upgrades, 1, &error)) drp_trap("too many upgrades");
}

bool exports_updates_add(uint32_t *at, drp_string *title, uint32_t *number, drp_string *error) {
    drp_element item;
    if (!insert(at, *title, &item, error)) return false;
    DRP_LOAD(*number, item.value);
    drp_emit("added", "[%u,%s]", *number, drp_quote(*title));
    return true;
}

bool exports_updates_edit(uint32_t index, uint32_t at, uint32_t remove, drp_string *text, drp_string *error) {
    drp_element item;
    return find(index, &item, error) && drp_text_splice(TITLE(item), at, remove, *text, error);
}

bool exports_updates_remove(uint32_t index, drp_string *error) {
    drp_element item;
    if (!drp_list_at(items, index, &item, error)) return false;
    if (!item.removed) drp_list_remove(items, item.id);
    return true;
}

bool exports_updates_tag(uint32_t index, drp_string *tag, drp_string *error) {
    drp_element item;
    if (!find(index, &item, error)) return false;
    drp_set_add(TAGS(item), *tag);
    return true;
}

bool exports_updates_untag(uint32_t index, drp_string *tag, drp_string *error) {
    drp_element item;
    if (!find(index, &item, error)) return false;
    drp_set_remove(TAGS(item), *tag, DRP_ADD_WINS);
    return true;
}

bool exports_updates_report(uint32_t index, uint8_t percent, uint8_t day, drp_string *error) {
    if (percent > 100 || day >= 7) return drp_refuse(error, "%d percent on day %d is out of range", percent, day);
    drp_element item;
    if (!find(index, &item, error)) return false;
    progress reported = {percent, (uint8_t)(1 << day)};
    drp_joined_join(PROGRESS(item), DRP_VALUE(reported));
    return true;
}

void exports_updates_finish_all(void) {
    bool done = true;
    drp_elements all = drp_list_read(items, 0, DRP_ALL);
    for (size_t at = 0; at < all.len; at++) drp_cell_set(DONE(all.ptr[at]), DRP_VALUE(done));
}

bool exports_updates_rename(drp_string *next, drp_string *error) {
    if (drp_cell_raced(name) && !drp_counter_add(clashes, 1, error)) return false;
    drp_cell_set(name, drp_as_bytes(*next));
    return true;
}

bool exports_updates_copy(uint32_t index, drp_string *to, drp_string *error) {
    drp_element item;
    if (!find(index, &item, error)) return false;
    drp_send(*to, "take", "[%s]", drp_quote(title_of(item)));
    return true;
}

bool exports_updates_hand_over(uint32_t index, drp_string *to, drp_string *error) {
    if (!drp_has_role("admin")) return drp_refuse(error, "only an admin can hand a task over");
    drp_element item;
    if (!find(index, &item, error) || !drp_post(error, *to, "take", "[%s]", drp_quote(title_of(item)))) return false;
    drp_list_remove(items, item.id);
    return true;
}

static bool receive(drp_string title, drp_origin sender, const char *tag, drp_string *error) {
    drp_element item;
    if (!insert(NULL, title, &item, error)) return false;
    drp_register_set(SOURCE(item), drp_as_bytes(sender.object));
    drp_set_add(TAGS(item), drp_str(tag));
    return true;
}

bool exports_receivers_take(drp_string *title, drp_string *error) {
    if (drp_equal(list_name(), drp_str("closed"))) return drp_refuse(error, "this list is closed");
    drp_origin sender;
    if (!drp_sender(&sender)) drp_trap("a receiver always has a sender");
    return receive(*title, sender, sender.certified ? "certified" : "claimed", error);
}

bool exports_receivers_refused(drp_string *function, drp_string *args, drp_string *reason, drp_string *error) {
    (void)function, (void)reason;
    drp_origin target;
    drp_string title;
    if (!drp_certified_sender(&target, error)) return false;
    if (!drp_unquote(drp_json_item(*args, 0), &title)) return drp_refuse(error, "these are not the signal's arguments");
    return receive(title, target, "returned", error);
}

static exports_queries_task_t task_of(drp_element item) {
    drp_strings tags = drp_set_items(TAGS(item));
    exports_queries_task_t task = {.title = title_of(item), .tags = {tags.ptr, tags.len}};
    DRP_LOAD(task.number, item.value);
    drp_bytes stored;
    progress reported = {0, 0};
    if (drp_joined_get(PROGRESS(item), &stored)) DRP_LOAD(reported, stored);
    task.percent = reported.percent;
    task.days = reported.days;
    task.done = drp_cell_get(DONE(item), &stored);
    task.source.is_some = drp_register_get(SOURCE(item), &stored);
    if (task.source.is_some) task.source.val = drp_as_string(stored);
    return task;
}

void exports_queries_tasks(exports_queries_list_task_t *tasks) {
    drp_elements all = drp_list_read(items, 0, DRP_ALL);
    *tasks = (exports_queries_list_task_t){drp_alloc(all.len, sizeof(*tasks->ptr)), all.len};
    for (size_t at = 0; at < all.len; at++) tasks->ptr[at] = task_of(all.ptr[at]);
}

void exports_queries_summary(exports_queries_overview_t *summary) {
    summary->name = list_name();
    summary->length = drp_list_length(items);
    summary->clashes = drp_counter_value(clashes);
    summary->upgrades = drp_counter_value(upgrades);
}
