/* Blocks from "=ybegin" to "=yend". A byte is shifted by 42, and after "=" by 64 more. */
#include <stdio.h>

#include "engine/unpack/mail/mail.h"
#include "engine/unpack/text/text.h"

enum { SHIFT = 42, ESCAPE_SHIFT = 64, LONGEST_LINE = 512 };

static probe_answer probe(const candidate *file)
{
    return maybe_if(is_mail_part(file) || has_magic(file, 0, BYTES("=ybegin ")));
}

static void take_name(cursor *in, char name[LONGEST_LINE])
{
    slice line;
    slice rest;
    slice_cut(cursor_peek_some(in, LONGEST_LINE), '\n', &line, &rest);
    const uint8_t *label = find_bytes((const uint8_t *)line.text, line.length, "name=");
    rest = label ? slice_from(line, (size_t)((const char *)label - line.text)) : BYTES("yEnc file");
    slice_take(&rest, "name=");
    rest = slice_trim(rest);
    snprintf(name, LONGEST_LINE, "%.*s", (int)rest.length, rest.text);
    cursor_find(in, "\n");
}

static void decode(member *m, cursor *in)
{
    if (take_if(in, BYTES("\n=ypart ")))
        cursor_find(in, "\n");
    while (cursor_left(in) && !m->is_cut_short) {
        uint8_t byte = take_byte(in);
        if (byte == '\n' && take_if(in, BYTES("=yend")))
            return;
        if (byte == '=')
            member_put(m, (uint8_t)(take_byte(in) - ESCAPE_SHIFT - SHIFT));
        else if (byte != '\n' && byte != '\r')
            member_put(m, (uint8_t)(byte - SHIFT));
    }
}

static void unpack(const candidate *file, const ancestor *self)
{
    for (cursor in = file->bytes; cursor_find(&in, "=ybegin ");) {
        if (!is_at_start_of_line(in, 0)) {
            cursor_skip(&in, 1);
            continue;
        }
        char name[LONGEST_LINE];
        take_name(&in, name);
        member m;
        if (!member_open(file->into, &m, name))
            return;
        decode(&m, &in);
        member_close(&m, self);
    }
}

const format yenc_format = {"yenc", NULL, probe, unpack, "yEnc, in a mail or as a file"};
