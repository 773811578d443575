// Items that move.

#include "drp.h"

static drp_path part(drp_tree tree, const char *name, drp_string id) {
    return drp_child(DRP_ENTRY(drp_group, (drp_group){tree.path}, drp_str(name)), id);
}

static drp_group state_of(drp_tree tree, drp_string id) { return (drp_group){part(tree, "s", id)}; }

static drp_list children_of(drp_tree tree, drp_string parent) { return (drp_list){part(tree, "c", parent)}; }

bool drp_tree_insert(drp_tree tree, drp_string id, drp_string parent, const uint32_t *at, bool *done,
                     drp_string *error) {
    bool unwanted;
    return host_editing_tree_insert(&tree.path, &id, &parent, (uint32_t *)at, done ? done : &unwanted, error);
}

bool drp_tree_move(drp_tree tree, drp_string id, drp_string parent, const uint32_t *at, bool *done, drp_string *error) {
    bool unwanted;
    return host_editing_tree_move(&tree.path, &id, &parent, (uint32_t *)at, done ? done : &unwanted, error);
}

bool drp_tree_remove(drp_tree tree, drp_string id) { return host_editing_tree_remove(&tree.path, &id); }

bool drp_tree_place(drp_tree tree, drp_string id, drp_place *place) {
    return host_editing_tree_place(&tree.path, &id, place);
}

bool drp_tree_get(drp_tree tree, drp_string id, drp_group *state) {
    drp_place place;
    if (!drp_tree_place(tree, id, &place)) return false;
    *state = state_of(tree, id);
    return true;
}

drp_items drp_tree_children(drp_tree tree, drp_string parent, uint32_t start, uint32_t count) {
    drp_list list = children_of(tree, parent);
    host_crdt_list_element_t found;
    host_crdt_list_read(&list.path, start, count, &found);
    drp_items items = {drp_alloc(found.len, sizeof(drp_item)), found.len};
    for (size_t at = 0; at < found.len; at++) {
        drp_string id = drp_as_string(found.ptr[at].value);
        items.ptr[at] = (drp_item){id, state_of(tree, id)};
    }
    return items;
}

uint32_t drp_tree_count(drp_tree tree, drp_string parent) { return drp_list_length(children_of(tree, parent)); }
