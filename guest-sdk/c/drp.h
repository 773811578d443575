// Write a drp blueprint as sequential C.
//
// Declare the functions in wit/world.wit, and implement the prototypes that `drp build` writes to target/world.h.
//
// State lives in the host. A handle names a place there, so each function reads or writes at once and nothing is
// loaded or saved. A call that returns false or traps changes nothing.
//
// Memory: arguments, and all that these functions return, last until the running call has returned and are then
// released together. Never free them. A result may point at them, at literals or at memory from `drp_alloc`.
//
// A function with an `error` parameter returns false and sets it when it fails, just as an export with a `result` does.

#ifndef DRP_H
#define DRP_H

#include <stdarg.h>

#include "world.h"

#define DRP_CHECKED __attribute__((warn_unused_result))
#define DRP_PRINTF(at) __attribute__((format(printf, at, at + 1)))

// Strings, bytes and memory

// UTF-8 with a length and no terminator. Print one with `"%.*s", DRP_SHOW(string)`.
typedef world_string_t drp_string;
// A stored value.
typedef world_list_u8_t drp_bytes;
typedef struct { drp_string *ptr; size_t len; } drp_strings;
typedef struct { drp_bytes *ptr; size_t len; } drp_values;

#define DRP_SHOW(string) (int)(string).len, (const char *)(string).ptr
// The bytes of a variable, to store. It must hold no pointers. Zero any padding, or equal values will differ.
#define DRP_VALUE(variable) ((drp_bytes){(uint8_t *)&(variable), sizeof(variable)})
// Copies stored bytes to a variable, and traps unless the sizes agree.
#define DRP_LOAD(variable, bytes) drp_load(&(variable), sizeof(variable), bytes)
// The largest count that the host takes.
#define DRP_ALL UINT32_MAX

// Zeroed memory for `count` items, until the running call has returned.
void *drp_alloc(size_t count, size_t size);
void drp_load(void *to, size_t size, drp_bytes bytes);
// Wraps a terminated string without copying it.
drp_string drp_str(const char *text);
// The result is terminated too.
drp_string drp_format(const char *format, ...) DRP_PRINTF(1);
drp_string drp_vformat(const char *format, va_list args);
bool drp_equal(drp_string a, drp_string b);
static inline drp_bytes drp_as_bytes(drp_string string) { return (drp_bytes){string.ptr, string.len}; }
static inline drp_string drp_as_string(drp_bytes bytes) { return (drp_string){bytes.ptr, bytes.len}; }

// Sets `error` and returns false: `return drp_refuse(error, "only %d left", left);`
DRP_CHECKED bool drp_refuse(drp_string *error, const char *format, ...) DRP_PRINTF(2);
// Logs a message and traps.
_Noreturn void drp_trap(const char *message);

// Handles

typedef host_state_path_t drp_path;

// Declares a part of the state, at file scope: `DRP_STATE(drp_counter, total);`
#define DRP_STATE(type, name) static const type name = {{(drp_string[]){{(uint8_t *)#name, sizeof(#name) - 1}}, 1}}
// The state of a group under a `drp_string` key. Makes no host call.
#define DRP_ENTRY(type, group, key) ((type){drp_child(group, key)})
// The same, under a fixed name: `DRP_FIELD(drp_text, task, title)`
#define DRP_FIELD(type, group, name) DRP_ENTRY(type, group, drp_str(#name))

// State for every key or field, which reads as empty until it is written. A group of cells is a plain map.
typedef struct { drp_path path; } drp_group;
drp_path drp_child(drp_group group, drp_string key);
// The keys whose state holds anything, in byte order.
drp_strings drp_group_keys(drp_group group);
// Up to `limit` of them after `*after`, or from the start for NULL. Fewer means that there are no more. Every `page`
// below works so, and costs fuel only for what it returns.
drp_strings drp_group_page(drp_group group, const drp_string *after, uint32_t limit);

// A sum that starts at zero. Concurrent additions all count. An addition fails when the total would not fit.
typedef struct { drp_path path; } drp_counter;
DRP_CHECKED bool drp_counter_add(drp_counter counter, int64_t amount, drp_string *error);
int64_t drp_counter_value(drp_counter counter);

// A counter with reservations, which is never negative. Anyone may spend the unreserved part, and of two concurrent
// spends of its last unit one is void. A reserved part can be spent only by the author with the key `who`.
typedef struct { drp_path path; } drp_bounded;
uint64_t drp_bounded_value(drp_bounded counter);
uint64_t drp_bounded_unreserved(drp_bounded counter);
uint64_t drp_bounded_reserved(drp_bounded counter, drp_string who);
DRP_CHECKED bool drp_bounded_add(drp_bounded counter, uint64_t amount, drp_string *error);
DRP_CHECKED bool drp_bounded_reserve(drp_bounded counter, drp_string who, uint64_t amount, drp_string *error);
// Returns part of the author's own reservation.
DRP_CHECKED bool drp_bounded_release(drp_bounded counter, uint64_t amount, drp_string *error);
// Takes from the author's reservation if that covers it, and otherwise first from the unreserved part.
DRP_CHECKED bool drp_bounded_spend(drp_bounded counter, uint64_t amount, drp_string *error);

// A plain variable. Calls are replayed one after another, so reading, checking and writing it keeps any invariant.
// Each `get` below returns false when there is no value.
typedef struct { drp_path path; } drp_cell;
bool drp_cell_get(drp_cell cell, drp_bytes *value);
void drp_cell_set(drp_cell cell, drp_bytes value);
void drp_cell_clear(drp_cell cell);
// Whether the last write is one that this call's author had not seen.
bool drp_cell_raced(drp_cell cell);

// A value that changes only by being joined with another, through `drp_merge`.
typedef struct { drp_path path; } drp_joined;
bool drp_joined_get(drp_joined cell, drp_bytes *value);
void drp_joined_join(drp_joined cell, drp_bytes value);
bool drp_joined_raced(drp_joined cell);
// The name or key that the cell was declared with.
drp_string drp_joined_name(drp_joined cell);

// A write replaces the values that its author saw, and concurrent writes are all kept.
typedef struct { drp_path path; } drp_register;
// The value with the latest claimed time.
bool drp_register_get(drp_register reg, drp_bytes *value);
// All values, oldest first.
drp_values drp_register_values(drp_register reg);
void drp_register_set(drp_register reg, drp_bytes value);
void drp_register_clear(drp_register reg);

// Which wins when a removal meets a concurrent write of its key. A winning removal leaves a small marker, which
// listing does not visit.
typedef enum { DRP_ADD_WINS, DRP_REMOVE_WINS } drp_bias;

// A map of whole values. Of concurrent writes to a key, the one with the latest claimed time shows.
typedef struct { drp_path path; } drp_map;
bool drp_map_get(drp_map map, drp_string key, drp_bytes *value);
void drp_map_set(drp_map map, drp_string key, drp_bytes value);
void drp_map_remove(drp_map map, drp_string key, drp_bias bias);
drp_strings drp_map_keys(drp_map map);
drp_strings drp_map_page(drp_map map, const drp_string *after, uint32_t limit);

typedef struct { drp_path path; } drp_set;
bool drp_set_has(drp_set set, drp_string item);
void drp_set_add(drp_set set, drp_string item);
void drp_set_remove(drp_set set, drp_string item, drp_bias bias);
drp_strings drp_set_items(drp_set set);
drp_strings drp_set_page(drp_set set, const drp_string *after, uint32_t limit);

// Both take the `path` of a map or a set whose removals win.
// For `migrate`, when the old blueprint's SDK had no `drp_map_page`: keeps its calls that are still on their way from
// beating a concurrent removal. Without it, the first removal guesses from its own key and the first 100.
void drp_keep_markers_in_place(drp_path map);
// Has later removals put their markers where listing does not visit them, as they do in a new map. Call it once no call
// of such a blueprint can still arrive.
void drp_put_markers_aside(drp_path map);

// A map of groups whose keys can be removed. Concurrent insertions of a key share one entry. A removal beats the edits
// concurrent with it, and a key that is inserted again starts empty.
typedef struct { drp_path path; } drp_nested;
// The state of a key, which is inserted if it is missing.
drp_group drp_nested_entry(drp_nested map, drp_string key);
// False when the key is missing, or a concurrent call removed the entry that the author saw.
bool drp_nested_get(drp_nested map, drp_string key, drp_group *entry);
void drp_nested_remove(drp_nested map, drp_string key);
drp_strings drp_nested_keys(drp_nested map);
drp_strings drp_nested_page(drp_nested map, const drp_string *after, uint32_t limit);

// In text and lists, an index means what the author saw there, wherever it has moved since. So leave range checks to
// these functions: a comparison with the length would void a call that a concurrent edit has only moved.

// Text that many can edit at once. Indexes count code points, and concurrent runs of typing never interleave.
typedef struct { drp_path path; } drp_text;
DRP_CHECKED bool drp_text_splice(drp_text text, uint32_t at, uint32_t remove, drp_string insert, drp_string *error);
drp_string drp_text_read(drp_text text, uint32_t start, uint32_t count);
uint32_t drp_text_length(drp_text text);

// A list. Each element has a whole value, and a group for state that is edited in place.
typedef struct { drp_path path; } drp_list;
typedef struct {
    // The same on every replica.
    drp_string id;
    drp_bytes value;
    drp_group state;
    // Set only by `drp_list_at`, when a concurrent call removed the element that the author meant. Leave it alone.
    bool removed;
} drp_element;
typedef struct { drp_element *ptr; size_t len; } drp_elements;
// Inserts before `*at`, or at the end for NULL. `added` may be NULL.
DRP_CHECKED bool drp_list_insert(drp_list list, const uint32_t *at, drp_bytes value, drp_element *added,
                                 drp_string *error);
DRP_CHECKED bool drp_list_at(drp_list list, uint32_t index, drp_element *element, drp_string *error);
// Removes an element and its state. False when the list does not hold it.
bool drp_list_remove(drp_list list, drp_string id);
drp_elements drp_list_read(drp_list list, uint32_t start, uint32_t count);
uint32_t drp_list_length(drp_list list);

// Editing: undo, cursors and trees. A blueprint that calls any of these needs an object in format 2.

// An update remembers how to take itself back, as a note of your own bytes. An update of yours for undoing gets the
// notes of the author's last write from `drp_undo`, and does what they say. What it remembers meanwhile is for
// `drp_redo`. Only the author's node keeps notes, and it passes them in the vertex, so check one as you would an
// argument.

// One thing that a write did. Its `note` is what was given to `drp_remember` or `drp_text_edit`.
typedef host_editing_step_t drp_step;
typedef struct { drp_step *ptr; size_t len; } drp_steps;
// Adds a step to this write.
void drp_remember(drp_bytes note);
// The steps of the author's last write that is not undone, newest first. False, with no steps, when there is none.
bool drp_undo(drp_steps *steps);
// The same for the author's last undo. Any other write that remembers a step leaves nothing to redo.
bool drp_redo(drp_steps *steps);

// Like `drp_text_splice`, and remembers a step with this note, which should name the text.
DRP_CHECKED bool drp_text_edit(drp_text text, uint32_t at, uint32_t remove, drp_string insert, drp_bytes note,
                               drp_string *error);
// Takes back a step of `drp_text_edit`, and remembers the opposite under the same note. Others' text stays.
void drp_text_revert(drp_text text, drp_step step);
// Names the place before the code point at `at`, or the end. Fails when `at` is past the end.
DRP_CHECKED bool drp_text_cursor(drp_text text, uint32_t at, drp_string *cursor, drp_string *error);
// Where a cursor is now. Fails for one that is not this text's.
DRP_CHECKED bool drp_text_position(drp_text text, drp_string cursor, uint32_t *at, drp_string *error);
// Makes the whole text the value of the running query, which should return this placeholder. Watchers then get each
// edit as it was made, at a cost that does not grow with the text.
drp_string drp_text_answer(drp_text text);

// Where an element is now. False when the list does not hold it.
bool drp_list_index_of(drp_list list, drp_string id, uint32_t *index);

// Items in order, each with a group of state and with children, which can move. Edits follow an item wherever it goes.
// Concurrent moves leave one copy, where the last in the object's order put it, and one that would close a cycle does
// nothing. With no parents it is a list whose items move.
typedef struct { drp_path path; } drp_tree;
typedef struct { drp_string id; drp_group state; } drp_item;
typedef struct { drp_item *ptr; size_t len; } drp_items;
// Has the `parent` of an item, and its `index` among that one's children.
typedef host_editing_place_t drp_place;
// The parent of the items at the top: the empty string.
#define DRP_TOP drp_str("")
// Adds an empty item at the index `*at`, or at the end for NULL. `drp_operation()` makes a good `id`. Fails for an id
// that is taken, a missing parent or an index past the end. `*done` is false when a concurrent call took the id or
// removed the parent. `done` may be NULL.
DRP_CHECKED bool drp_tree_insert(drp_tree tree, drp_string id, drp_string parent, const uint32_t *at, bool *done,
                                 drp_string *error);
// Moves an item with all beneath it, to have the index `*at`. Fails for a missing item or parent, an index past the
// end, or a move into itself. `*done` is false when a concurrent call has made it impossible. `at` and `done` may be
// NULL, as above.
DRP_CHECKED bool drp_tree_move(drp_tree tree, drp_string id, drp_string parent, const uint32_t *at, bool *done,
                               drp_string *error);
// Removes an item with its state and all beneath it. This and the next two are false when the tree does not hold it.
bool drp_tree_remove(drp_tree tree, drp_string id);
bool drp_tree_get(drp_tree tree, drp_string id, drp_group *state);
bool drp_tree_place(drp_tree tree, drp_string id, drp_place *place);
// Up to `count` children from `start`, as the tree stands now.
drp_items drp_tree_children(drp_tree tree, drp_string parent, uint32_t start, uint32_t count);
uint32_t drp_tree_count(drp_tree tree, drp_string parent);

// Functions that a blueprint may define. Neither can reach state.

// The rank of an update or receiver, by its WIT name. Among concurrent calls the smaller goes first. The default is 0.
int32_t drp_rank(drp_string function);
// Joins two values of a `drp_joined`. It should be commutative, associative and idempotent, which `drp check` tests.
drp_bytes drp_merge(drp_joined cell, drp_bytes ours, drp_bytes theirs);

// The running call. Keys and ids are lower-case hexadecimal.

drp_string drp_object(void);
// The key that signed the vertex. In `create` and `migrate` it is the creator's, and in a query the asking node's.
drp_string drp_author(void);
// A short name for this call, the same on every replay.
drp_string drp_operation(void);
// The time that the author claims, in milliseconds since 1970. The C library's clock gives the same.
uint64_t drp_time(void);
// The next number of a stream seeded from the call, which `getentropy` also draws on. The author can foresee it.
uint64_t drp_random(void);
// Whether the author holds "owner", "admin", "writer" or a named role.
bool drp_has_role(const char *role);
// Whether `text` has the form of an author's key or an object's id.
bool drp_is_id(drp_string text);
// Returns `value` on the author's node, and the author's value on every replay. Trust it no more than an argument.
drp_bytes drp_pin(const char *name, drp_bytes value);
// Pins a variable in place. A pin of another size counts as missing.
#define DRP_PIN(name, variable) drp_pin_in_place(name, DRP_VALUE(variable))
void drp_pin_in_place(const char *name, drp_bytes variable);
// Tells watchers that something happened, with formatted JSON. The event stands or falls with the call.
void drp_emit(const char *name, const char *json, ...) DRP_PRINTF(2);
// Writes a line to the node's log, as stdout and stderr do.
void drp_log(const char *format, ...) DRP_PRINTF(1);

// Signals. The arguments are a formatted JSON array: `drp_send(to, "take", "[%s,%d]", drp_quote(title), 7);`

// Sends an immediate signal to an object on the author's node. It runs after this call returns, and if it fails this
// call is refused too.
void drp_send(drp_string target, const char *receiver, const char *args, ...) DRP_PRINTF(3);
// Sends a certified signal. Once this call is final the target applies it exactly once, or this object's `refused`
// receiver gets the arguments back. Fails when the object has no keepers.
DRP_CHECKED bool drp_post(drp_string *error, drp_string target, const char *receiver, const char *args, ...)
    DRP_PRINTF(4);

// Has `object`, `blueprint` and `certified`. Unless it is certified, the others are only the author's claim.
typedef host_signals_origin_t drp_origin;
// False outside a receiver.
bool drp_sender(drp_origin *origin);
// Fails unless the sender's keepers vouch for the running signal.
DRP_CHECKED bool drp_certified_sender(drp_origin *origin, drp_string *error);

// A string as terminated JSON.
const char *drp_quote(drp_string text);
// The reverse, for JSON that `drp_quote` wrote. False for anything else.
DRP_CHECKED bool drp_unquote(const char *json, drp_string *text);
// An item of a JSON array, such as the arguments that `refused` gets, as terminated JSON. NULL when there is none.
const char *drp_json_item(drp_string array, size_t index);

#endif
