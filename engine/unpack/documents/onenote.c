/* The files that are embedded in a OneNote section. MS-ONESTORE and MS-FSSHTTPB have the details.
 */
#include <stdio.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

#define SECTION_ID "\xE4\x52\x5C\x7B\x8C\xD8\xA7\x4D\xAE\xB1\x53\x78\xD0\x29\x96\xD3"
#define PACKAGED_ID "\x2F\xE9\x8D\x63\xD4\xA6\xC1\x4B\x9A\x36\xB3\xFC\x25\x11\xA5\xB7"
#define FILE_DATA_ID "\xE7\x16\xE3\xBD\x65\x26\x11\x45\xA4\xC4\x8D\x4D\x0B\x7A\x9E\xAC"

enum { FORMAT_ID = 48, FIRST_OBJECT = 68, FILE_DATA_PADDING = 12, OBJECT_FILE_DATA = 2 };

static probe_answer probe(const candidate *file)
{
    return document_if(has_magic(file, 0, BYTES(SECTION_ID)));
}

/* False if no further file is worth trying. */
static bool scan_file(unpacker *u, cursor *in, uint64_t size, const ancestor *self)
{
    char name[40];
    snprintf(name, sizeof name, "file at %lu", in->at);
    cursor content = take_cursor(in, size);
    if (in->has_failed)
        report_damage(u, "OneNote", "it is cut short");
    return scan_stored(u, content, name, self);
}

/* As OneNote saves it. Every file follows the same id, so the revisions need not be followed. */
static void unpack_revision_store(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    uint64_t budget = overlap_budget(cursor_left(&file->bytes));
    cursor rest = file->bytes;
    for (cursor in = file->bytes; cursor_find(&in, FILE_DATA_ID);) {
        cursor_skip(&in, strlen(FILE_DATA_ID));
        cursor data = in;
        uint64_t size = take_le64(&data);
        cursor_skip(&data, FILE_DATA_PADDING);
        if (!pay_for_reading(u, &budget, MIN(size, cursor_left(&data))) ||
            !scan_file(u, &data, size, self))
            return;
        rest.at = MAX(rest.at, data.at);
    }
    unpack_slack_with_scraps(file, rest);
}

/* The zero bits at its low end say how many more bytes it has. */
static uint64_t take_compact_number(cursor *in)
{
    enum { IS_64_BITS = 0x80 };
    int first = peek_byte(in);
    if (first <= 0 || first == IS_64_BITS)
        return take_byte(in) ? take_le64(in) : 0;
    unsigned size = (unsigned)__builtin_ctz((unsigned)first) + 1;
    return take_number(in, size, false) >> size;
}

/* As the web service saves it: objects, each with a header whose lowest two bits give its form. */
static void unpack_packaged(unpacker *u, cursor in, const ancestor *self)
{
    enum { SHORT_START, SHORT_END, LONG_START, LONG_END, LENGTH_FOLLOWS = 0x7FFF };
    cursor_skip(&in, FIRST_OBJECT);
    while (cursor_left(&in) > 1 && findings_go_on(u->report, 16)) {
        int form = peek_byte(&in) & 3;
        if (form == SHORT_END || form == LONG_END) {
            cursor_skip(&in, form == SHORT_END ? 1 : 2);
            continue;
        }
        unsigned type_bits = form == SHORT_START ? 6 : 14;
        uint64_t header = (form == SHORT_START ? take_le16(&in) : take_le32(&in)) >> 3;
        uint64_t length = header >> type_bits;
        cursor body =
            take_cursor(&in, length == LENGTH_FOLLOWS ? take_compact_number(&in) : length);
        bool is_file = (header & ((1U << type_bits) - 1)) == OBJECT_FILE_DATA;
        if (is_file && !scan_file(u, &body, take_compact_number(&body), self))
            return;
    }
    if (in.has_failed)
        report_damage(u, "OneNote", "it is cut short");
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor format_id = cursor_from(file->bytes, FORMAT_ID);
    if (take_if(&format_id, BYTES(PACKAGED_ID)))
        unpack_packaged(file->into, file->bytes, self);
    else
        unpack_revision_store(file, self);
}

const format onenote_format = {"onenote", "ONENOTE", probe, unpack,
                               "OneNote sections, as the program and the web service save them"};
