// The memory of a call, and strings.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "drp.h"

typedef struct block {
    struct block *previous;
    max_align_t contents[];
} block;

static block *newest;

void *drp_alloc(size_t count, size_t size) {
    size_t bytes;
    bool fits = !__builtin_mul_overflow(count, size, &bytes) && !__builtin_add_overflow(bytes, sizeof(block), &bytes);
    block *fresh = fits ? calloc(1, bytes) : NULL;
    if (!fresh) drp_trap("out of memory");
    fresh->previous = newest;
    newest = fresh;
    return fresh->contents;
}

// The generated code calls this once the host has read a function's result.
void drp_release(void) {
    while (newest) {
        block *previous = newest->previous;
        free(newest);
        newest = previous;
    }
}

// The host puts arguments and replies here.
__attribute__((export_name("cabi_realloc"))) void *cabi_realloc(void *old, size_t old_size, size_t align, size_t size) {
    (void)align;
    void *moved = drp_alloc(size, 1);
    if (old_size > 0) memcpy(moved, old, old_size < size ? old_size : size);
    return moved;
}

// The WASI adapter's state must outlast a call.
__attribute__((export_name("cabi_realloc_adapter"))) void *drp_realloc_adapter(void *old, size_t old_size, size_t align,
                                                                               size_t size) {
    (void)old_size, (void)align;
    void *moved = realloc(old, size);
    if (!moved) __builtin_trap();
    return moved;
}

void drp_load(void *to, size_t size, drp_bytes bytes) {
    if (bytes.len != size) drp_trap("the state was written as another type; convert it in `migrate`");
    memcpy(to, bytes.ptr, size);
}

drp_string drp_str(const char *text) { return (drp_string){(uint8_t *)text, strlen(text)}; }

bool drp_equal(drp_string a, drp_string b) { return a.len == b.len && (a.len == 0 || !memcmp(a.ptr, b.ptr, a.len)); }

drp_string drp_vformat(const char *format, va_list args) {
    va_list again;
    va_copy(again, args);
    int length = vsnprintf(NULL, 0, format, args);
    if (length < 0) drp_trap("cannot format a string");
    char *text = drp_alloc((size_t)length + 1, 1);
    vsnprintf(text, (size_t)length + 1, format, again);
    va_end(again);
    return (drp_string){(uint8_t *)text, (size_t)length};
}

drp_string drp_format(const char *format, ...) {
    va_list args;
    va_start(args, format);
    drp_string text = drp_vformat(format, args);
    va_end(args);
    return text;
}
