#include "base/vector.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>

#define HUGE_PAGE (2 * MIB)

bool vector_grow(void *items_pointer, size_t *capacity, size_t needed, size_t item_size)
{
    size_t wanted = MAX(MAX(needed, *capacity + *capacity / 2), 8);
    if (wanted > PTRDIFF_MAX / item_size)
        return false;
    void *items;
    memcpy(&items, items_pointer, sizeof items);
    items = realloc(items, wanted * item_size);
    if (!items)
        return false;
    memcpy(items_pointer, &items, sizeof items);
    *capacity = wanted;
    return true;
}

bool buffer_append(buffer *to, const void *bytes, size_t size)
{
    if (size == 0)
        return true;
    if (!VECTOR_RESERVE(to, size))
        return false;
    memcpy(to->items + to->count, bytes, size);
    to->count += size;
    return true;
}

bool buffer_printf(buffer *to, const char *format, ...)
{
    for (size_t room = 128; VECTOR_RESERVE(to, room);) {
        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf((char *)to->items + to->count, room, format, arguments);
        va_end(arguments);
        if (length < 0)
            break;
        if ((size_t)length < room) {
            to->count += (size_t)length;
            return true;
        }
        to->items[to->count] = '\0';
        room = (size_t)length + 1;
    }
    return false;
}

void buffer_drop(buffer *from, size_t size)
{
    assert(size <= from->count);
    from->count -= size;
    if (size && from->count)
        memmove(from->items, from->items + size, from->count);
}

void *allocate_scattered(size_t size)
{
    if (size < HUGE_PAGE / 4)
        return calloc(1, size + 1);
    size = round_up(size, HUGE_PAGE);
    void *tables = aligned_alloc(HUGE_PAGE, size);
    if (!tables)
        return NULL;
    (void)madvise(tables, size, MADV_HUGEPAGE);
    return memset(tables, 0, size);
}
