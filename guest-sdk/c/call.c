// The running call: its facts, its signals and the exports that every blueprint has.

#include <stdio.h>
#include <string.h>

#include "drp.h"

// Declares `text`, formatted from the enclosing function's variable arguments.
#define FORMATTED(text, format)                  \
    va_list rest;                                \
    va_start(rest, format);                      \
    drp_string text = drp_vformat(format, rest); \
    va_end(rest)

// Weak, so that only a blueprint that prints pays for stdio.
extern FILE *const stdout __attribute__((weak));

// An instance never exits, so nothing would flush a buffer.
__attribute__((constructor)) static void unbuffer_stdout(void) {
    if (&stdout) setvbuf(stdout, NULL, _IONBF, 0);
}

__attribute__((weak)) int32_t drp_rank(drp_string function) {
    (void)function;
    return 0;
}

__attribute__((weak)) drp_bytes drp_merge(drp_joined cell, drp_bytes ours, drp_bytes theirs) {
    (void)cell, (void)ours, (void)theirs;
    drp_trap("the blueprint joins a cell, so it must define `drp_merge`");
}

int32_t exports_semantics_rank(drp_string *function) { return drp_rank(*function); }

void exports_semantics_merge(drp_path *path, drp_bytes *ours, drp_bytes *theirs, drp_bytes *joined) {
    *joined = drp_merge((drp_joined){*path}, *ours, *theirs);
}

bool drp_refuse(drp_string *error, const char *format, ...) {
    FORMATTED(reason, format);
    *error = reason;
    return false;
}

void drp_trap(const char *message) {
    drp_string line = drp_str(message);
    host_context_log(&line);
    __builtin_trap();
}

static drp_string ask(void (*fact)(drp_string *)) {
    drp_string answer;
    fact(&answer);
    return answer;
}

drp_string drp_object(void) { return ask(host_context_object); }

drp_string drp_author(void) { return ask(host_context_author); }

drp_string drp_operation(void) { return ask(host_context_operation); }

uint64_t drp_time(void) { return host_context_time(); }

uint64_t drp_random(void) { return host_context_random(); }

bool drp_has_role(const char *role) {
    drp_string name = drp_str(role);
    return host_context_has_role(&name);
}

bool drp_is_id(drp_string text) {
    for (size_t at = 0; at < text.len; at++) {
        if (!memchr("0123456789abcdef", text.ptr[at], 16)) return false;
    }
    return text.len == 64;
}

drp_bytes drp_pin(const char *name, drp_bytes value) {
    drp_string key = drp_str(name);
    drp_bytes pinned;
    host_context_pin(&key, &value, &pinned);
    return pinned;
}

void drp_pin_in_place(const char *name, drp_bytes variable) {
    drp_bytes pinned = drp_pin(name, variable);
    if (pinned.len == variable.len) memcpy(variable.ptr, pinned.ptr, pinned.len);
}

void drp_emit(const char *name, const char *json, ...) {
    FORMATTED(data, json);
    drp_string event = drp_str(name);
    host_context_emit(&event, &data);
}

void drp_log(const char *format, ...) {
    FORMATTED(line, format);
    host_context_log(&line);
}

void drp_send(drp_string target, const char *receiver, const char *args, ...) {
    FORMATTED(json, args);
    drp_string function = drp_str(receiver);
    host_signals_send(&target, &function, &json);
}

bool drp_post(drp_string *error, drp_string target, const char *receiver, const char *args, ...) {
    FORMATTED(json, args);
    drp_string function = drp_str(receiver);
    return host_signals_post(&target, &function, &json, error);
}

bool drp_sender(drp_origin *origin) { return host_signals_sender(origin); }

bool drp_certified_sender(drp_origin *origin, drp_string *error) {
    return (drp_sender(origin) && origin->certified) || drp_refuse(error, "this function takes only certified signals");
}
