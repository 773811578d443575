// A number that anyone can add to. `drp build` writes the prototypes of these functions to target/world.h.

#include "drp.h"

DRP_STATE(drp_counter, total);

bool exports_updates_add(int64_t n, int64_t *value, drp_string *error) {
    if (!drp_counter_add(total, n, error)) return false;
    *value = drp_counter_value(total);
    return true;
}

int64_t exports_queries_value(void) { return drp_counter_value(total); }
