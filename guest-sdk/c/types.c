// The state types that have no keys, on the host's cells.

#include <inttypes.h>
#include <string.h>

#include "drp.h"

drp_path drp_child(drp_group group, drp_string key) {
    drp_path child = {drp_alloc(group.path.len + 1, sizeof(drp_string)), group.path.len + 1};
    memcpy(child.ptr, group.path.ptr, group.path.len * sizeof(drp_string));
    child.ptr[group.path.len] = key;
    return child;
}

static drp_path beneath(drp_path path, drp_string key) { return drp_child((drp_group){path}, key); }

bool drp_counter_add(drp_counter counter, int64_t amount, drp_string *error) {
    return host_crdt_counter_add(&counter.path, amount, error);
}

int64_t drp_counter_value(drp_counter counter) { return host_crdt_counter_value(&counter.path); }

bool drp_cell_get(drp_cell cell, drp_bytes *value) { return host_state_get(&cell.path, value); }

void drp_cell_set(drp_cell cell, drp_bytes value) { host_state_put(&cell.path, &value); }

void drp_cell_clear(drp_cell cell) { host_state_delete(&cell.path); }

bool drp_cell_raced(drp_cell cell) { return host_state_raced(&cell.path); }

bool drp_joined_get(drp_joined cell, drp_bytes *value) { return host_state_get(&cell.path, value); }

void drp_joined_join(drp_joined cell, drp_bytes value) { host_state_join(&cell.path, &value); }

bool drp_joined_raced(drp_joined cell) { return host_state_raced(&cell.path); }

drp_string drp_joined_name(drp_joined cell) { return cell.path.len ? cell.path.ptr[cell.path.len - 1] : drp_str(""); }

drp_values drp_register_values(drp_register reg) {
    world_list_list_u8_t versions;
    host_crdt_multi_read(&reg.path, &versions);
    return (drp_values){versions.ptr, versions.len};
}

bool drp_register_get(drp_register reg, drp_bytes *value) {
    drp_values versions = drp_register_values(reg);
    if (versions.len > 0) *value = versions.ptr[versions.len - 1];
    return versions.len > 0;
}

void drp_register_set(drp_register reg, drp_bytes value) { host_crdt_multi_write(&reg.path, &value); }

void drp_register_clear(drp_register reg) { host_crdt_multi_write(&reg.path, NULL); }

bool drp_text_splice(drp_text text, uint32_t at, uint32_t remove, drp_string insert, drp_string *error) {
    return host_crdt_text_splice(&text.path, at, remove, &insert, error);
}

drp_string drp_text_read(drp_text text, uint32_t start, uint32_t count) {
    drp_string part;
    host_crdt_text_read(&text.path, start, count, &part);
    return part;
}

uint32_t drp_text_length(drp_text text) { return host_crdt_length(&text.path); }

static drp_element element_of(drp_list list, host_crdt_element_t found) {
    return (drp_element){found.id, found.value, {beneath(list.path, found.id)}, found.removed};
}

bool drp_list_insert(drp_list list, const uint32_t *at, drp_bytes value, drp_element *added, drp_string *error) {
    host_crdt_element_t inserted = {.value = value};
    if (!host_crdt_list_insert(&list.path, (uint32_t *)at, &value, &inserted.id, error)) return false;
    if (added) *added = element_of(list, inserted);
    return true;
}

bool drp_list_at(drp_list list, uint32_t index, drp_element *element, drp_string *error) {
    host_crdt_element_t found;
    if (!host_crdt_list_at(&list.path, index, &found, error)) return false;
    *element = element_of(list, found);
    return true;
}

bool drp_list_remove(drp_list list, drp_string id) {
    if (!host_crdt_list_remove(&list.path, &id)) return false;
    drp_path state = beneath(list.path, id);
    host_state_delete(&state);
    return true;
}

drp_elements drp_list_read(drp_list list, uint32_t start, uint32_t count) {
    host_crdt_list_element_t found;
    host_crdt_list_read(&list.path, start, count, &found);
    drp_elements elements = {drp_alloc(found.len, sizeof(drp_element)), found.len};
    for (size_t at = 0; at < found.len; at++) elements.ptr[at] = element_of(list, found.ptr[at]);
    return elements;
}

uint32_t drp_list_length(drp_list list) { return host_crdt_length(&list.path); }

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

// A bounded counter is made of plain cells on purpose. The join of two replicas that each spent the last unit would be
// negative, so `drp merge` must report them rather than add them up.
static drp_cell part(drp_bounded counter, const char *name) { return (drp_cell){beneath(counter.path, drp_str(name))}; }

static drp_cell reservation(drp_bounded counter, drp_string who) {
    return (drp_cell){beneath(part(counter, "reserved").path, who)};
}

static uint64_t amount_in(drp_cell cell) {
    drp_bytes stored;
    uint64_t amount = 0;
    if (drp_cell_get(cell, &stored)) DRP_LOAD(amount, stored);
    return amount;
}

static void set_amount(drp_cell cell, uint64_t amount) {
    if (amount > 0) {
        drp_cell_set(cell, DRP_VALUE(amount));
    } else {
        drp_cell_clear(cell);
    }
}

static void increase(drp_cell cell, uint64_t amount) { set_amount(cell, amount_in(cell) + amount); }

static void decrease(drp_cell cell, uint64_t amount) { set_amount(cell, amount_in(cell) - amount); }

uint64_t drp_bounded_value(drp_bounded counter) { return amount_in(part(counter, "total")); }

uint64_t drp_bounded_unreserved(drp_bounded counter) { return amount_in(part(counter, "unreserved")); }

uint64_t drp_bounded_reserved(drp_bounded counter, drp_string who) { return amount_in(reservation(counter, who)); }

bool drp_bounded_add(drp_bounded counter, uint64_t amount, drp_string *error) {
    if (amount > UINT64_MAX - drp_bounded_value(counter)) return drp_refuse(error, "the total would not fit in 64 bits");
    increase(part(counter, "total"), amount);
    increase(part(counter, "unreserved"), amount);
    return true;
}

bool drp_bounded_reserve(drp_bounded counter, drp_string who, uint64_t amount, drp_string *error) {
    if (!drp_is_id(who)) {
        return drp_refuse(error, "a reservation is for an author's key: 64 lower-case hexadecimal digits");
    }
    uint64_t unreserved = drp_bounded_unreserved(counter);
    if (amount > unreserved) {
        return drp_refuse(error, "cannot reserve %" PRIu64 ": only %" PRIu64 " is unreserved", amount, unreserved);
    }
    decrease(part(counter, "unreserved"), amount);
    increase(reservation(counter, who), amount);
    return true;
}

bool drp_bounded_release(drp_bounded counter, uint64_t amount, drp_string *error) {
    drp_cell own = reservation(counter, drp_author());
    uint64_t held = amount_in(own);
    if (amount > held) {
        return drp_refuse(error, "cannot release %" PRIu64 ": only %" PRIu64 " is reserved for you", amount, held);
    }
    decrease(own, amount);
    increase(part(counter, "unreserved"), amount);
    return true;
}

bool drp_bounded_spend(drp_bounded counter, uint64_t amount, drp_string *error) {
    drp_cell own = reservation(counter, drp_author());
    uint64_t held = amount_in(own), unreserved = drp_bounded_unreserved(counter);
    uint64_t share = amount <= held ? amount : amount - least(amount, unreserved);
    // Pinned, so that a replay never takes more of the reservation than the author's later spends count on.
    DRP_PIN("reserved", share);
    share = least(share, least(amount, held));
    if (amount - share > unreserved) {
        return drp_refuse(error, "cannot spend %" PRIu64 ": only %" PRIu64 " is available", amount, share + unreserved);
    }
    if (share > 0) decrease(own, share);
    decrease(part(counter, "unreserved"), amount - share);
    decrease(part(counter, "total"), amount);
    return true;
}
