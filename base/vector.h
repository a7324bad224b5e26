/* Growable arrays. A zeroed vector is empty and ready for use. */
#pragma once

#include <stdlib.h>

#include "base/basics.h"

#define VECTOR(type)     \
    struct {             \
        type *items;     \
        size_t count;    \
        size_t capacity; \
    }

/* Makes room for `extra` more items. These return false if memory ran out. */
#define VECTOR_RESERVE(vector, extra)                                                      \
    ((vector)->capacity - (vector)->count >= (extra) ||                                    \
     vector_grow((void *)&(vector)->items, &(vector)->capacity, (vector)->count + (extra), \
                 sizeof(__typeof__(*(vector)->items))))

#define VECTOR_PUSH(vector, ...)  \
    (VECTOR_RESERVE(vector, 1) && \
     ((vector)->items[(vector)->count] = (__VA_ARGS__), ++(vector)->count))

#define VECTOR_LAST(vector) (&(vector)->items[(vector)->count - 1])

#define VECTOR_FREE(vector)                                 \
    (free((void *)(vector)->items), (vector)->items = NULL, \
     (vector)->count = (vector)->capacity = 0)

#define VECTOR_SORT(vector, compare)                                            \
    ((vector)->count > 1 ? qsort((void *)(vector)->items, (vector)->count,      \
                                 sizeof(__typeof__(*(vector)->items)), compare) \
                         : (void)0)

bool vector_grow(void *items_pointer, size_t *capacity, size_t needed, size_t item_size);

/* Zeroed memory for a table that is read all over, where small pages would mostly miss the TLB. */
void *allocate_scattered(size_t size);

typedef VECTOR(uint8_t) buffer;

bool buffer_append(buffer *to, const void *bytes, size_t size);

/* Appends text, and keeps a NUL behind the last byte, outside `count`. */
bool buffer_printf(buffer *to, const char *format, ...) PRINTF_LIKE(2, 3);

/* Removes the first `size` bytes. */
void buffer_drop(buffer *from, size_t size);

static inline const char *buffer_text(const buffer *text)
{
    return text->count ? (const char *)text->items : "";
}
