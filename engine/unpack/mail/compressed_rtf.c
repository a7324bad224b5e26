/*
 * Outlook keeps a message's body as RTF, compressed as MS-OXRTFCP describes. Under a byte of flags,
 * each of eight tokens is a byte or a copy from a ring of the last 4096, which starts out with
 * words that are common in RTF.
 */
#include "engine/unpack/decode.h"
#include "engine/unpack/format.h"

enum { MAGIC = 8, HEADER_SIZE = 16, RING_SIZE = 4096, SHORTEST_COPY = 2 };

static const char first_words[] =
    "{\\rtf1\\ansi\\mac\\deff0\\deftab720{\\fonttbl;}{\\f0\\fnil \\froman \\fswiss \\fmodern "
    "\\fscript \\fdecor MS Sans SerifSymbolArialTimes New RomanCourier{\\colortbl\\red0\\green0"
    "\\blue0\r\n\\par \\pard\\plain\\f0\\fs20\\b\\i\\u\\tab\\tx";

typedef struct {
    member *into;
    uint8_t bytes[RING_SIZE];
    size_t at;
} ring;

static void put(ring *r, uint8_t byte)
{
    r->bytes[r->at] = byte;
    r->at = (r->at + 1) % RING_SIZE;
    member_put(r->into, byte);
}

/* Returns false for the token that ends the data, which is a copy from where the ring is written.
 */
static bool copy(ring *r, uint64_t token)
{
    size_t from = token >> 4;
    if (from == r->at)
        return false;
    for (size_t i = 0; i < (token & 0xF) + SHORTEST_COPY; i++)
        put(r, r->bytes[(from + i) % RING_SIZE]);
    return true;
}

static void expand(member *m, cursor in)
{
    ring r = {m, .at = strlen(first_words)};
    memcpy(r.bytes, first_words, r.at);
    while (cursor_left(&in) && !m->is_cut_short) {
        unsigned flags = take_byte(&in);
        for (unsigned bit = 0; bit < 8 && cursor_left(&in); bit++) {
            if (!(flags >> bit & 1))
                put(&r, take_byte(&in));
            else if (!copy(&r, take_number(&in, 2, true)))
                return;
        }
    }
}

static probe_answer probe(const candidate *file)
{
    return maybe_if(has_magic(file, MAGIC, BYTES("LZFu")) || has_magic(file, MAGIC, BYTES("MELA")));
}

/* The body stands for the stream that held it, so it has the same container. */
static void unpack(const candidate *file, const ancestor *self)
{
    member m;
    if (!member_open(file->into, &m, "(RTF)"))
        return;
    cursor magic = cursor_from(file->bytes, MAGIC);
    cursor body = cursor_from(file->bytes, HEADER_SIZE);
    if (take_if(&magic, BYTES("LZFu")))
        expand(&m, body);
    else
        member_refer(&m, body);
    member_close(&m, self->outer);
}

const format compressed_rtf_format = {
    "lzfu", NULL, probe, unpack,
    "Outlook's compressed RTF, which keeps the container that it is in"};
