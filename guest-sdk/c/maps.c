// Groups, maps, sets and nested maps.
//
// What must be remembered of a removed key lies beneath the empty key, which a scan passes in one step, so whoever
// scans must check that the empty key is really there. All four SDKs use the same paths.
//
//   map/KEY        the key's values, or its life in a nested map
//   map/""/""/KEY  its markers, or the life that its removal began
//   map/""/layout  where a removal puts its marker
//
// The first SDK kept a marker in place, in the key's own cell, and such markers are still read. A call that was written
// with that SDK pins what its author saw of that cell alone, and its replay would lift every marker that lies aside,
// seen or not. So a map that it wrote to goes on putting markers in place, while it is in the same object.

#include <inttypes.h>
#include <string.h>

#include "drp.h"

static drp_path beneath(drp_path path, drp_string key) { return drp_child((drp_group){path}, key); }

static drp_register own(drp_path map, drp_string key) { return (drp_register){beneath(map, key)}; }

// The cell that remembers the removal of a key.
static drp_register aside(drp_path map, drp_string key) {
    return own(beneath(beneath(map, drp_str("")), drp_str("")), key);
}

// Up to `limit` children of `path` that pass `keep`, which may be NULL.
static drp_strings children(drp_path path, const drp_string *after, uint32_t limit,
                            bool (*keep)(drp_path path, drp_string name)) {
    drp_strings names = {NULL, 0};
    for (size_t room = 0; names.len < limit;) {
        uint32_t wanted = limit - (uint32_t)names.len;
        host_state_list_entry_t entries;
        host_state_scan(&path, (drp_string *)after, wanted, &entries);
        if (names.len + entries.len > room) {
            room = names.len + entries.len;
            drp_string *moved = drp_alloc(room, sizeof(drp_string));
            if (names.len > 0) memcpy(moved, names.ptr, names.len * sizeof(drp_string));
            names.ptr = moved;
        }
        for (size_t at = 0; at < entries.len; at++) {
            after = &entries.ptr[at].name;
            if (!keep || keep(path, *after)) names.ptr[names.len++] = *after;
        }
        if (entries.len < wanted) break;
    }
    return names;
}

drp_strings drp_group_page(drp_group group, const drp_string *after, uint32_t limit) {
    return children(group.path, after, limit, NULL);
}

drp_strings drp_group_keys(drp_group group) { return drp_group_page(group, NULL, DRP_ALL); }

// A value is stored behind one byte, so that an empty version can be a marker. The first SDK wrote a zero there.
enum { VALUE = 1 };
static const drp_bytes MARKER = {NULL, 0};
// In the cell of a key's markers, what a later write leaves of them.
static const drp_bytes LIFTED = {(uint8_t[]){1}, 1};

static bool has_marker(drp_values versions) {
    for (size_t at = 0; at < versions.len; at++) {
        if (versions.ptr[at].len == 0) return true;
    }
    return false;
}

bool drp_map_get(drp_map map, drp_string key, drp_bytes *value) {
    drp_values versions = drp_register_values(own(map.path, key));
    if (versions.len == 0 || has_marker(versions)) return false;
    if (has_marker(drp_register_values(aside(map.path, key)))) return false;
    drp_bytes latest = versions.ptr[versions.len - 1];
    *value = (drp_bytes){latest.ptr + 1, latest.len - 1};
    return true;
}

static bool is_filled(drp_path map, drp_string key) { return drp_map_get((drp_map){map}, key, &(drp_bytes){NULL, 0}); }

// Each write of a key writes the cell of its markers once, so that it pins those that its author saw.
static void write_slot(drp_path map, drp_string key, drp_bytes version) {
    drp_register markers = aside(map, key);
    // This leaves a version, so that a write which saw it also replaces this author's marker, should it turn void.
    if (drp_register_values(markers).len > 0) {
        drp_register_set(markers, LIFTED);
    } else {
        drp_register_clear(markers);
    }
    drp_register_set(own(map, key), version);
}

void drp_map_set(drp_map map, drp_string key, drp_bytes value) {
    drp_bytes version = {drp_alloc(value.len + 1, 1), value.len + 1};
    version.ptr[0] = VALUE;
    if (value.len > 0) memcpy(version.ptr + 1, value.ptr, value.len);
    write_slot(map.path, key, version);
}

// It names the objects in which markers stay in place, so that a merge does not carry that to another object.
static drp_register layout(drp_path map) { return own(beneath(map, drp_str("")), drp_str("layout")); }

static void set_layout(drp_path map, bool in_place) {
    drp_register_set(layout(map), drp_as_bytes(in_place ? drp_object() : drp_str("")));
}

static bool is_from_first_sdk(drp_path map, drp_string key) {
    drp_values versions = drp_register_values(own(map, key));
    for (size_t at = 0; at < versions.len; at++) {
        if (versions.ptr[at].len == 0 || versions.ptr[at].ptr[0] != VALUE) return true;
    }
    return false;
}

// Whether markers stay in place. Only a removal knows the bias, so the first that wins decides, by who wrote its own
// key and the map's first keys.
static bool decide_layout(drp_path map, drp_string key) {
    enum { SAMPLE = 100 };
    drp_values objects = drp_register_values(layout(map));
    bool in_place = false;
    for (size_t at = 0; at < objects.len; at++) {
        in_place |= objects.ptr[at].len > 0 && drp_equal(drp_as_string(objects.ptr[at]), drp_object());
    }
    if (objects.len > 0) return in_place;
    in_place = is_from_first_sdk(map, key);
    drp_strings first = children(map, NULL, SAMPLE, NULL);
    for (size_t at = 0; at < first.len && !in_place; at++) in_place = is_from_first_sdk(map, first.ptr[at]);
    set_layout(map, in_place);
    return in_place;
}

void drp_map_remove(drp_map map, drp_string key, drp_bias bias) {
    if (bias != DRP_REMOVE_WINS) {
        drp_register_clear(aside(map.path, key));
        drp_register_clear(own(map.path, key));
    } else if (decide_layout(map.path, key)) {
        write_slot(map.path, key, MARKER);
    } else {
        drp_register_set(aside(map.path, key), MARKER);
        drp_register_clear(own(map.path, key));
    }
}

void drp_keep_markers_in_place(drp_path map) {
    if (drp_register_values(layout(map)).len == 0) set_layout(map, true);
}

void drp_put_markers_aside(drp_path map) { set_layout(map, false); }

drp_strings drp_map_page(drp_map map, const drp_string *after, uint32_t limit) {
    return children(map.path, after, limit, is_filled);
}

drp_strings drp_map_keys(drp_map map) { return drp_map_page(map, NULL, DRP_ALL); }

bool drp_set_has(drp_set set, drp_string item) { return is_filled(set.path, item); }

void drp_set_add(drp_set set, drp_string item) { drp_map_set((drp_map){set.path}, item, (drp_bytes){NULL, 0}); }

void drp_set_remove(drp_set set, drp_string item, drp_bias bias) { drp_map_remove((drp_map){set.path}, item, bias); }

drp_strings drp_set_page(drp_set set, const drp_string *after, uint32_t limit) {
    return drp_map_page((drp_map){set.path}, after, limit);
}

drp_strings drp_set_items(drp_set set) { return drp_set_page(set, NULL, DRP_ALL); }

static uint64_t largest(drp_register cell) {
    drp_values versions = drp_register_values(cell);
    uint64_t life = 0, version;
    for (size_t at = 0; at < versions.len; at++) {
        DRP_LOAD(version, versions.ptr[at]);
        if (version > life) life = version;
    }
    return life;
}

// Each insertion and removal raises the life of a nested map's key by one, so an odd life is present. Each life has
// its own contents, so a late edit of a removed entry cannot leak into the next. The life is the largest in two cells:
// the key's own, and one aside for the lives in which it is absent.
static uint64_t life_of(drp_path map, drp_string key) {
    uint64_t present = largest(own(map, key)), absent = largest(aside(map, key));
    return present > absent ? present : absent;
}

static bool is_alive(drp_path map, drp_string key) { return life_of(map, key) % 2 == 1; }

// The life that the author saw. It cannot be a later one than this replay has reached.
static uint64_t life_seen(drp_path slot, uint64_t life) {
    // A pin's name travels in the vertex, so it is a short hash (FNV-1a) of the path.
    uint32_t hash = 0x811c9dc5;
    for (drp_string *segment = slot.ptr; segment < slot.ptr + slot.len; segment++) {
        for (size_t at = 0; at <= segment->len; at++) {
            hash = (hash ^ (at < segment->len ? segment->ptr[at] : 0xff)) * 0x01000193;
        }
    }
    uint64_t seen = life;
    DRP_PIN((const char *)drp_format("%" PRIx32, hash).ptr, seen);
    return seen < life ? seen : life;
}

static void advance(drp_path map, drp_string key, uint64_t life, uint64_t seen) {
    uint64_t next = seen == life ? life + 1 : life;
    if (next % 2 == 0) drp_register_clear(own(map, key));
    drp_register_set(next % 2 == 0 ? aside(map, key) : own(map, key), DRP_VALUE(next));
}

static drp_group contents(drp_path slot, uint64_t life) {
    return (drp_group){beneath(slot, drp_format("%" PRIu64, life))};
}

drp_group drp_nested_entry(drp_nested map, drp_string key) {
    drp_path slot = beneath(map.path, key);
    uint64_t life = life_of(map.path, key), seen = life_seen(slot, life);
    if (seen % 2 == 0) advance(map.path, key, life, seen);
    return contents(slot, seen | 1);
}

bool drp_nested_get(drp_nested map, drp_string key, drp_group *entry) {
    drp_path slot = beneath(map.path, key);
    uint64_t life = life_of(map.path, key);
    if ((life_seen(slot, life) | 1) != life) return false;
    *entry = contents(slot, life);
    return true;
}

void drp_nested_remove(drp_nested map, drp_string key) {
    drp_path slot = beneath(map.path, key);
    uint64_t life = life_of(map.path, key), seen = life_seen(slot, life);
    if (seen % 2 == 0) return;
    advance(map.path, key, life, seen);
    drp_group removed = contents(slot, seen);
    host_state_delete(&removed.path);
}

drp_strings drp_nested_page(drp_nested map, const drp_string *after, uint32_t limit) {
    return children(map.path, after, limit, is_alive);
}

drp_strings drp_nested_keys(drp_nested map) { return drp_nested_page(map, NULL, DRP_ALL); }
