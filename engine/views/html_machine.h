/*
 * A byte-at-a-time state machine that writes either HTML view. It is no browser: signatures were
 * written against ClamAV's output, so it keeps that output's oddities, such as a comment ending
 * at its first ">".
 */
#pragma once

#include "base/basics.h"

typedef enum {
    IN_TEXT,
    AFTER_BRACKET,
    IN_COMMENT,
    IN_TAG_NAME,
    BEFORE_ATTRIBUTE,
    IN_ATTRIBUTE,
    AFTER_ATTRIBUTE,
    BEFORE_VALUE,
    IN_VALUE,
    IN_CODE, /* A script or a style. */
    IN_ENTITY,
} html_place;

/* The first bytes of one of a few known words. */
typedef struct {
    uint8_t word;
    uint8_t length;
} html_name;

/*
 * Outside an entity, all that the next byte's effect depends on. Whatever has ceased to matter is
 * zero, so there are fewer than 200 different ones.
 */
typedef struct {
    uint8_t place;
    bool has_text; /* Since the last tag. */
    bool owes_space;
    bool ends_in_space; /* Of the text-only view. */
    uint8_t quote;
    uint8_t code_end_seen;
    html_name tag;
    html_name attribute;
} html_state;

/* Starts as zeros, but for the first two. */
typedef struct {
    bool text_only;
    uint8_t *out;
    html_state now;
    uint8_t after_entity;
    uint8_t entity_length;
    char entity[11]; /* Long enough for every one that we know. */
} html_machine;

/* Writes at most two bytes, unless an entity ends. No entity grows twofold. */
void html_step(html_machine *m, uint8_t byte);
