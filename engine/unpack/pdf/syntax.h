/*
 * PDF's values: <</a dictionary>>, [an array], (a string), <686578>, /Name, 12, and the reference
 * "12 0 R". A value is held as a cursor over its text, which is empty if there is none. Nothing
 * here recurses or allocates.
 */
#pragma once

#include "engine/unpack/unpacker.h"

static inline bool is_pdf_space(int byte)
{
    return byte == 0 || ascii_is_space(byte);
}

/* Comments too. */
void pdf_skip_space(cursor *in);

/* One name, number, string or bracket. */
cursor pdf_take_token(cursor *in);

/* A whole value. One that is not closed ends at "endobj" or "stream". */
cursor pdf_take_value(cursor *in);

typedef struct {
    char text[24]; /* Without its slash and escapes; empty if it is no name, or is longer. */
} pdf_name;

pdf_name pdf_name_of(cursor value);
bool pdf_is_name(cursor value, const char *name);
bool pdf_is_string(cursor value);
bool pdf_is_dictionary(cursor value);

/* `otherwise` unless the value starts with an integer. */
int64_t pdf_integer(cursor value, int64_t otherwise);
bool pdf_is_reference(cursor value);

/* The values in an array, to be taken one by one. Anything else is an array of one. */
cursor pdf_items(cursor value);

/* What lies in a dictionary, and the next key and value of that. False at the end. */
cursor pdf_entries(cursor dictionary);
bool pdf_take_entry(cursor *entries, pdf_name *key, cursor *value);

/* Of two entries with one key, the last counts. */
cursor pdf_get(cursor dictionary, const char *key);

/* Appends the bytes that a string stands for. */
void member_put_pdf_string(member *m, cursor string);
