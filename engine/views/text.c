/* The text view: lower case, each run of white space as one space, and only printable ASCII. */
#include "engine/views/views.h"

/* ClamAV makes no text view of a larger file, and most of those are compressed media. */
#define LARGEST_NEARLY_TEXT (20 * MIB)

typedef struct {
    spooled *into;
    uint8_t normal[256]; /* 0 for a byte that vanishes. */
    bool after_space;
} text_writer;

/* Without branches, which would be mispredicted at every word. */
static bool normalise(void *user, const uint8_t *bytes, size_t size)
{
    text_writer *writer = user;
    uint8_t *out = spool_reserve(writer->into, size);
    if (!out)
        return false;
    size_t count = 0;
    unsigned after_space = writer->after_space;
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = writer->normal[bytes[i]];
        unsigned is_space = byte == ' ';
        unsigned vanishes = byte == 0;
        out[count] = byte;
        count += 1 ^ (vanishes | (is_space & after_space));
        after_space = is_space | (vanishes & after_space);
    }
    writer->after_space = after_space;
    return spool_commit(writer->into, count);
}

static bool make(const blob *from, spooled *into, viewer *with)
{
    text_writer writer = {.into = into};
    for (uint8_t byte = 0; byte < 0x80; byte++) {
        if (ascii_is_space(byte))
            writer.normal[byte] = ' ';
        else if (byte > ' ')
            writer.normal[byte] = ascii_lower(byte);
    }
    return blob_each_chunk(from, 0, from->size, with->room, into->in->report, normalise, &writer);
}

static content_kind choose(const view_clues *file)
{
    if (file->kind == KIND_TEXT || (file->is_nearly_text && file->size <= LARGEST_NEARLY_TEXT))
        return KIND_TEXT_VIEW;
    return is_textual(file->kind) ? KIND_MARKUP_TEXT_VIEW : NO_VIEW;
}

const view text_view = {"text", KIND_BIT(KIND_TEXT_VIEW) | KIND_BIT(KIND_MARKUP_TEXT_VIEW), choose,
                        make, .can_be_named = true};
