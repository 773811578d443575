// Enough JSON to write a signal's arguments and to read them back.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "drp.h"

enum { ESCAPE_BYTES = sizeof("\\u0000") - 1 };

const char *drp_quote(drp_string text) {
    char *json = drp_alloc(text.len + 1, ESCAPE_BYTES), *end = json;
    *end++ = '"';
    for (size_t at = 0; at < text.len; at++) {
        uint8_t byte = text.ptr[at];
        if (byte < ' ' || byte == '"' || byte == '\\') {
            end += sprintf(end, "\\u%04x", byte);
        } else {
            *end++ = (char)byte;
        }
    }
    *end = '"';
    return json;
}

bool drp_unquote(const char *json, drp_string *text) {
    if (!json || *json++ != '"') return false;
    *text = (drp_string){drp_alloc(strlen(json), 1), 0};
    while (*json && *json != '"') {
        if (*json != '\\') {
            text->ptr[text->len++] = (uint8_t)*json++;
            continue;
        }
        if (strncmp(json, "\\u00", 4) || strspn(json + 4, "0123456789abcdef") < 2 || json[4] > '7') return false;
        text->ptr[text->len++] = (uint8_t)strtoul((char[]){json[4], json[5], 0}, NULL, 16);
        json += ESCAPE_BYTES;
    }
    return !strcmp(json, "\"");
}

static const char *trimmed(const uint8_t *start, const uint8_t *end) {
    while (start < end && *start <= ' ') start++;
    while (start < end && end[-1] <= ' ') end--;
    size_t length = (size_t)(end - start);
    return length ? memcpy(drp_alloc(length + 1, 1), start, length) : NULL;
}

const char *drp_json_item(drp_string array, size_t index) {
    size_t depth = 0, start = 0;
    bool quoted = false;
    for (size_t at = 0; at < array.len; at++) {
        uint8_t byte = array.ptr[at];
        if (quoted) {
            quoted = byte != '"';
            at += byte == '\\';
        } else if (byte == '"') {
            quoted = true;
        } else if (byte == '[' || byte == '{') {
            if (depth++ == 0) start = at + 1;
        } else if (depth == 1 && (byte == ',' || byte == ']')) {
            if (index-- == 0) return trimmed(array.ptr + start, array.ptr + at);
            if (byte == ']') return NULL;
            start = at + 1;
        } else if (depth > 1 && (byte == ']' || byte == '}')) {
            depth--;
        }
    }
    return NULL;
}
