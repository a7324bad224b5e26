#include "engine/unpack/pdf/objects.h"

/* What references to filters, lengths and keys lead to is short, so long values are not listed. */
enum {
    MOST_OBJECTS = 1500000,
    LONGEST_IN_FILE = 4095,
    LONGEST_COPY = 160,
    MOST_COPIED = 8 * 1024 * 1024,
    LONGEST_CHAIN = 8,
};

/* A place is an offset, above a size of 12 bits, above these flags. */
enum { IS_COPY = 1, WAS_REDEFINED = 2, SIZE_SHIFT = 2, OFFSET_SHIFT = 14 };

static cursor value_at(pdf_objects *objects, uint64_t place)
{
    cursor holder = objects->file;
    if (place & IS_COPY) {
        blob copies = {objects->copies.items, -1, 0, objects->copies.count};
        holder = window_open(&objects->copies_window, copies, holder.window->report);
    }
    return cursor_at(holder, place >> OFFSET_SHIFT, place >> SIZE_SHIFT & LONGEST_IN_FILE);
}

static uint64_t hash_of_value(cursor value)
{
    slice text = cursor_peek_some(&value, LONGEST_IN_FILE);
    return hash_bytes(text.text, text.length, 0);
}

/* Returns 0 if it is not to be listed. */
static uint64_t place_of(pdf_objects *objects, cursor value)
{
    uint64_t size = cursor_left(&value);
    if (value.window == objects->file.window)
        return size <= LONGEST_IN_FILE ? value.at << OFFSET_SHIFT | size << SIZE_SHIFT : 0;
    uint64_t at = objects->copies.count;
    if (size == 0 || size > LONGEST_COPY || at > MOST_COPIED)
        return 0;
    slice text = cursor_peek_some(&value, size);
    if (!findings_check_memory(value.window->report,
                               buffer_append(&objects->copies, text.text, text.length)))
        return 0;
    return at << OFFSET_SHIFT | text.length << SIZE_SHIFT | IS_COPY;
}

void objects_add(pdf_objects *objects, uint32_t number, cursor value)
{
    uint64_t key = number + 1ULL;
    uint64_t *known = map_find(&objects->places, key);
    if (known && hash_of_value(value_at(objects, *known)) == hash_of_value(value))
        return;
    uint64_t place = place_of(objects, value);
    if (known)
        *known = (place ? place : *known) | WAS_REDEFINED;
    else if (place && objects->places.count < MOST_OBJECTS)
        findings_check_memory(value.window->report, map_put(&objects->places, key, place));
}

void objects_release(pdf_objects *objects)
{
    map_free(&objects->places);
    VECTOR_FREE(&objects->copies);
}

cursor objects_resolve(pdf_objects *objects, cursor value, bool *is_in_doubt)
{
    bool has_doubt = false;
    for (int step = 0; pdf_is_reference(value); step++) {
        const uint64_t *place = map_find(&objects->places, (uint64_t)pdf_integer(value, 0) + 1);
        if (place && step < LONGEST_CHAIN)
            value = value_at(objects, *place);
        else
            cursor_fail(&value);
        has_doubt |= value.has_failed || (place && (*place & WAS_REDEFINED));
    }
    if (is_in_doubt)
        *is_in_doubt |= has_doubt;
    return value;
}

cursor objects_get(pdf_objects *objects, cursor dictionary, const char *key)
{
    return objects_resolve(objects, pdf_get(dictionary, key), NULL);
}
