/* Where a PDF's numbered objects are, so that a reference such as "/Filter 7 0 R" can be followed.
 */
#pragma once

#include "base/map.h"
#include "engine/unpack/pdf/syntax.h"

/* Starts as zeros, but for `file`. */
typedef struct {
    cursor file;
    map places;
    buffer copies; /* Of short objects from object streams, which are gone once they are scanned. */
    blob_window copies_window;
} pdf_objects;

/* The value may lie in the file, or in an object stream. A later one replaces an earlier one. */
void objects_add(pdf_objects *objects, uint32_t number, cursor value);
void objects_release(pdf_objects *objects);

/*
 * The value itself, or the one that it refers to, which lasts until an object is next added. It has
 * failed if that is not known. `is_in_doubt`, which may be NULL, is set if the object is missing,
 * or has had another value.
 */
cursor objects_resolve(pdf_objects *objects, cursor value, bool *is_in_doubt);

/* The same for an entry of a dictionary. */
cursor objects_get(pdf_objects *objects, cursor dictionary, const char *key);
