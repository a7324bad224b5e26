#include "engine/views/views.h"

typedef struct {
    spooled *into;
    uint8_t normal[256]; /* 0 for a byte that vanishes. */
    bool after_space;
} text_view;

/* Without branches, which would be mispredicted at every word. */
static bool normalise(void *user, const uint8_t *bytes, size_t size)
{
    text_view *view = user;
    uint8_t *out = spool_reserve(view->into, size);
    if (!out)
        return false;
    size_t count = 0;
    unsigned after_space = view->after_space;
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = view->normal[bytes[i]];
        unsigned is_space = byte == ' ';
        unsigned vanishes = byte == 0;
        out[count] = byte;
        count += 1 ^ (vanishes | (is_space & after_space));
        after_space = is_space | (vanishes & after_space);
    }
    view->after_space = after_space;
    return spool_commit(view->into, count);
}

bool make_text_view(const blob *from, spooled *into, viewer *with)
{
    text_view view = {.into = into};
    for (uint8_t byte = 0; byte < 0x80; byte++)
        view.normal[byte] = ascii_is_space(byte) ? ' ' : byte < ' ' ? 0 : ascii_lower(byte);
    return blob_each_chunk(from, 0, from->size, with->room, into->in->report, normalise, &view);
}
