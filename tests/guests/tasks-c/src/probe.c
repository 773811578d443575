// The rest of the SDK, and what an ordinary program could make differ between runs.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "drp.h"

DRP_STATE(drp_register, reg);
DRP_STATE(drp_map, map);
DRP_STATE(drp_map, strict);
DRP_STATE(drp_set, ban);
DRP_STATE(drp_set, once_added);
DRP_STATE(drp_set, once_removed);
DRP_STATE(drp_group, cells);
DRP_STATE(drp_list, list);
DRP_STATE(drp_group, tallies);
DRP_STATE(drp_nested, nested);
DRP_STATE(drp_nested, peaks);
DRP_STATE(drp_bounded, stock);
DRP_STATE(drp_list, seen);
DRP_STATE(drp_list, items);

#define STEP(name) EXPORTS_UPDATES_STEP_##name
#define PART(name) EXPORTS_QUERIES_PART_##name
#define COUNT(entry) DRP_FIELD(drp_counter, entry, count)
#define PEAK(entry) DRP_FIELD(drp_joined, entry, peak)
#define EACH(item, all) \
    for (__typeof__(all) each = all; each.len > 0; each.ptr++, each.len--) \
        for (__typeof__(each.ptr) item = each.ptr; item; item = NULL)

bool exports_updates_poke(exports_updates_step_t step, drp_string *name, uint32_t n, drp_string *error) {
    drp_string key = *name;
    drp_bytes value = DRP_VALUE(n);
    drp_element element;
    drp_group entry;
    uint8_t peak = (uint8_t)n;
    switch (step) {
        case STEP(REGISTER_SET): drp_register_set(reg, value); break;
        case STEP(REGISTER_CLEAR): drp_register_clear(reg); break;
        case STEP(MAP_SET): drp_map_set(map, key, value); break;
        case STEP(MAP_REMOVE): drp_map_remove(map, key, DRP_ADD_WINS); break;
        case STEP(STRICT_SET): drp_map_set(strict, key, value); break;
        case STEP(STRICT_REMOVE): drp_map_remove(strict, key, DRP_REMOVE_WINS); break;
        case STEP(STRICT_IN_PLACE): drp_keep_markers_in_place(strict.path); break;
        case STEP(STRICT_ASIDE): drp_put_markers_aside(strict.path); break;
        case STEP(BAN_ADD): drp_set_add(ban, key); break;
        case STEP(BAN_REMOVE): drp_set_remove(ban, key, DRP_REMOVE_WINS); break;
        case STEP(ONCE_ADD): drp_set_add(once_added, key); break;
        case STEP(ONCE_REMOVE): drp_set_add(once_removed, key); break;
        case STEP(CELLS_SET): drp_cell_set(DRP_ENTRY(drp_cell, cells, key), value); break;
        case STEP(CELLS_REMOVE): drp_cell_clear(DRP_ENTRY(drp_cell, cells, key)); break;
        case STEP(LIST_INSERT): return drp_list_insert(list, &(uint32_t){n / 2}, value, NULL, error);
        case STEP(LIST_REMOVE):
            if (!drp_list_at(list, n, &element, error)) return false;
            if (!element.removed) drp_list_remove(list, element.id);
            break;
        case STEP(TALLIES_ADD): return drp_counter_add(DRP_ENTRY(drp_counter, tallies, key), n, error);
        case STEP(NESTED_ADD): return drp_counter_add(COUNT(drp_nested_entry(nested, key)), n, error);
        case STEP(NESTED_BUMP): return !drp_nested_get(nested, key, &entry) || drp_counter_add(COUNT(entry), n, error);
        case STEP(NESTED_REMOVE): drp_nested_remove(nested, key); break;
        case STEP(PEAKS_JOIN): drp_joined_join(PEAK(drp_nested_entry(peaks, key)), DRP_VALUE(peak)); break;
        case STEP(STOCK_ADD): return drp_bounded_add(stock, n, error);
        case STEP(STOCK_RESERVE): return drp_bounded_reserve(stock, drp_author(), n, error);
        case STEP(STOCK_RELEASE): return drp_bounded_release(stock, n, error);
        case STEP(STOCK_SPEND): return drp_bounded_spend(stock, n, error);
    }
    return true;
}

static uint32_t number(drp_bytes stored) {
    uint32_t n;
    DRP_LOAD(n, stored);
    return n;
}

static void line(world_list_string_t *lines, const char *part, drp_string key, int64_t value) {
    drp_string *longer = drp_alloc(lines->len + 1, sizeof(drp_string));
    for (size_t at = 0; at < lines->len; at++) longer[at] = lines->ptr[at];
    longer[lines->len++] = drp_format("%s %.*s %" PRId64, part, DRP_SHOW(key), value);
    lines->ptr = longer;
}

void exports_queries_peek(world_list_string_t *lines) {
    *lines = (world_list_string_t){NULL, 0};
    drp_bytes stored;
    drp_group entry;
    EACH(value, drp_register_values(reg)) line(lines, "register", drp_str("-"), number(*value));
    EACH(key, drp_map_keys(map)) if (drp_map_get(map, *key, &stored)) line(lines, "map", *key, number(stored));
    EACH(key, drp_map_keys(strict)) if (drp_map_get(strict, *key, &stored)) line(lines, "strict", *key, number(stored));
    EACH(key, drp_set_items(ban)) line(lines, "ban", *key, 1);
    EACH(key, drp_set_items(once_added)) if (!drp_set_has(once_removed, *key)) line(lines, "once", *key, 1);
    EACH(key, drp_group_keys(cells)) {
        if (drp_cell_get(DRP_ENTRY(drp_cell, cells, *key), &stored)) line(lines, "cells", *key, number(stored));
    }
    EACH(element, drp_list_read(list, 0, DRP_ALL)) line(lines, "list", drp_str("-"), number(element->value));
    EACH(key, drp_group_keys(tallies)) {
        line(lines, "tallies", *key, drp_counter_value(DRP_ENTRY(drp_counter, tallies, *key)));
    }
    EACH(key, drp_nested_keys(nested)) {
        if (drp_nested_get(nested, *key, &entry)) line(lines, "nested", *key, drp_counter_value(COUNT(entry)));
    }
    EACH(key, drp_nested_keys(peaks)) {
        bool found = drp_nested_get(peaks, *key, &entry) && drp_joined_get(PEAK(entry), &stored);
        line(lines, "peaks", *key, found ? *stored.ptr : 0);
    }
    line(lines, "stock", drp_str("all"), (int64_t)drp_bounded_value(stock));
    line(lines, "stock", drp_str("unreserved"), (int64_t)drp_bounded_unreserved(stock));
}

// The SDK has no two-phase set, so this one is made of two.
static drp_strings once_page(const drp_string *after, uint32_t limit) {
    drp_strings found = {NULL, 0};
    for (drp_strings next; found.len < limit && (next = drp_set_page(once_added, after, 1)).len > 0; after = next.ptr) {
        if (drp_set_has(once_removed, *next.ptr)) continue;
        drp_string *longer = drp_alloc(found.len + 1, sizeof(drp_string));
        for (size_t at = 0; at < found.len; at++) longer[at] = found.ptr[at];
        longer[found.len++] = *next.ptr;
        found.ptr = longer;
    }
    return found;
}

static drp_strings keys_of(exports_queries_part_t part, const drp_string *after, uint32_t limit) {
    switch (part) {
        case PART(MAP): return drp_map_page(map, after, limit);
        case PART(STRICT): return drp_map_page(strict, after, limit);
        case PART(BAN): return drp_set_page(ban, after, limit);
        case PART(ONCE): return once_page(after, limit);
        case PART(CELLS): return drp_group_page(cells, after, limit);
        case PART(TALLIES): return drp_group_page(tallies, after, limit);
        default: return drp_nested_page(nested, after, limit);
    }
}

static int64_t value_of(exports_queries_part_t part, drp_string key) {
    drp_bytes stored;
    drp_group entry;
    switch (part) {
        case PART(MAP): return drp_map_get(map, key, &stored) ? number(stored) : 0;
        case PART(STRICT): return drp_map_get(strict, key, &stored) ? number(stored) : 0;
        case PART(CELLS): return drp_cell_get(DRP_ENTRY(drp_cell, cells, key), &stored) ? number(stored) : 0;
        case PART(TALLIES): return drp_counter_value(DRP_ENTRY(drp_counter, tallies, key));
        case PART(NESTED): return drp_nested_get(nested, key, &entry) ? drp_counter_value(COUNT(entry)) : 0;
        default: return 1;
    }
}

void exports_queries_page(exports_queries_part_t part, drp_string *after, uint32_t *limit, world_list_string_t *lines) {
    drp_strings keys = keys_of(part, after, limit ? *limit : DRP_ALL);
    EACH(key, keys) *key = drp_format("%.*s %" PRId64, DRP_SHOW(*key), value_of(part, *key));
    *lines = (world_list_string_t){keys.ptr, keys.len};
}

static world_list_u32_t numbers(drp_elements elements) {
    world_list_u32_t all = {drp_alloc(elements.len, sizeof(uint32_t)), 0};
    EACH(element, elements) all.ptr[all.len++] = number(element->value);
    return all;
}

void exports_queries_slice(uint32_t start, uint32_t *count, world_tuple2_list_u32_list_u32_t *both) {
    both->f0 = numbers(drp_list_read(list, start, count ? *count : DRP_ALL));
    both->f1 = numbers(drp_list_read(items, start, count ? *count : DRP_ALL));
}

enum { WORDS = 8, BUCKETS = 13 };

typedef struct {
    uint64_t clock_millis;
    uint32_t draw, calls;
    char order[WORDS * 4];
} observation;

void exports_updates_observe(void) {
    static uint32_t calls;
    printf("%s\n", "observing");
    struct timespec now;
    observation made = {.calls = ++calls};
    if (clock_gettime(CLOCK_REALTIME, &now) || getentropy(&made.draw, sizeof(made.draw))) drp_trap("WASI failed");
    made.clock_millis = (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;

    // A table that hashes addresses, with a random seed.
    const char *words[WORDS] = {"ant", "bee", "cat", "dog", "eel", "fox", "gnu", "hen"}, *table[BUCKETS] = {NULL};
    for (size_t at = 0; at < WORDS; at++) {
        size_t bucket = ((uintptr_t)drp_alloc(at, 16) ^ made.draw) % BUCKETS;
        while (table[bucket]) bucket = (bucket + 1) % BUCKETS;
        table[bucket] = words[at];
    }
    for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
        if (table[bucket]) strcat(*made.order ? strcat(made.order, " ") : made.order, table[bucket]);
    }
    drp_string error;
    if (!drp_list_insert(seen, NULL, DRP_VALUE(made), NULL, &error)) drp_trap("the list is full");
}

void exports_queries_observations(exports_queries_list_observation_t *all) {
    *all = (exports_queries_list_observation_t){drp_alloc(drp_list_length(seen), sizeof(*all->ptr)), 0};
    EACH(element, drp_list_read(seen, 0, DRP_ALL)) {
        observation made;
        DRP_LOAD(made, element->value);
        all->ptr[all->len++] =
            (exports_queries_observation_t){made.clock_millis, made.draw, drp_format("%s", made.order), made.calls};
    }
}

bool exports_updates_crash(drp_string *message, drp_string *error) {
    (void)error;
    fprintf(stderr, "%.*s\n", DRP_SHOW(*message));
    abort();
}
