/* Blocks from "begin 644 name" to "end". A line starts with the number of bytes that it holds. */
#include <stdio.h>

#include "engine/unpack/mail/mail.h"
#include "engine/unpack/text/base64.h"
#include "engine/unpack/text/text.h"

enum { LONGEST_LINE = 256 };

/* All of it, of which only the start is given. */
static slice take_line(cursor *in, char copy[LONGEST_LINE])
{
    size_t length = 0;
    for (uint8_t byte; cursor_left(in) && (byte = take_byte(in)) != '\n' && byte != '\r';) {
        if (length < LONGEST_LINE)
            copy[length++] = (char)byte;
    }
    return (slice){copy, length};
}

/* Blanks stand for zeros, and may have been cut from the end of the line. */
static unsigned six_bits(slice line, size_t at)
{
    return at < line.length ? ((uint8_t)line.text[at] - (unsigned)' ') & 0x3F : 0;
}

static void decode_lines(member *m, cursor *in)
{
    char copy[LONGEST_LINE];
    while (cursor_left(in) && !m->is_cut_short) {
        cursor at_line = *in;
        slice line = take_line(in, copy);
        if (slice_starts_with(line, "end") || slice_starts_with(line, "begin ")) {
            *in = at_line;
            return;
        }
        size_t size = line.length && (uint8_t)*line.text <= '`' ? six_bits(line, 0) : 0;
        for (size_t i = 0; i < size; i++) {
            size_t digit = 1 + i / 3 * 4 + i % 3;
            unsigned pair = six_bits(line, digit) << 6 | six_bits(line, digit + 1);
            member_put(m, (uint8_t)(pair >> (4 - 2 * (i % 3))));
        }
    }
}

bool unpack_uuencoded(unpacker *u, cursor text, const char *name, const ancestor *container)
{
    bool has_any = false;
    for (cursor in = text; cursor_find(&in, "begin");) {
        bool starts_line = is_at_start_of_line(in, text.at);
        cursor_skip(&in, strlen("begin"));
        bool is_base64 = take_if(&in, BYTES("-base64"));
        if (!starts_line || !take_if(&in, BYTES(" ")))
            continue;
        char copy[LONGEST_LINE];
        uint64_t mode;
        slice line = take_line(&in, copy);
        if (!slice_take_number(&line, &mode) || (line.length && !slice_take(&line, " ")))
            continue;
        char own_name[LONGEST_LINE];
        line = line.length ? slice_trim(line) : slice_of("uuencoded file");
        snprintf(own_name, sizeof own_name, "%.*s", (int)line.length, line.text);
        member m;
        if (!member_open(u, &m, name ? name : own_name))
            break;
        (is_base64 ? member_decode_base64 : decode_lines)(&m, &in);
        member_close(&m, container);
        has_any = true;
    }
    return has_any;
}

static probe_answer probe(const candidate *file)
{
    return is_mail_part(file) && file->kind == KIND_DATA ? PROBE_MAYBE : maybe_if_plain_text(file);
}

static void unpack(const candidate *file, const ancestor *self)
{
    ancestor container = is_mail_part(file) ? *file->parent : *self;
    container.is_verbatim = false;
    unpack_uuencoded(file->into, file->bytes, NULL, &container);
}

const format uuencode_format = {"uuencode",
                                NULL,
                                probe,
                                unpack,
                                "uuencode in any text. In a mail, the container is `mail`.",
                                .other_names = "other"};
