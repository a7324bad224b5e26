/* Blocks from "begin 644 name" to "end". */
#include <gmime/gmime.h>
#include <stdio.h>

#include "engine/unpack/mail/mail.h"

enum { STEP = 4096, LONGEST_BEGIN_LINE = 256 };

static probe_answer probe(const candidate *file)
{
    return maybe_if(is_textual(file->kind) &&
                    (is_mail_part(file) || has_magic(file, 0, BYTES("begin "))));
}

static uint64_t decode_uuencoded(member *m, const blob *text, uint64_t at)
{
    int state = GMIME_UUDECODE_STATE_BEGIN;
    guint32 saved = 0;
    uint64_t end = blob_find(text, at, text->size, "\nend", m->of->room, m->of->report);
    for (uint8_t *room; at < end && (room = member_reserve(m)); at += STEP) {
        slice piece = read_text(m->of, text, at, MIN(end - at, STEP));
        if (!member_commit(m, g_mime_encoding_uudecode_step((const uint8_t *)piece.text,
                                                            piece.length, room, &state, &saved)))
            break;
    }
    return end;
}

static void unpack(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    blob text = cursor_blob(file->bytes);
    const ancestor *container = is_mail_part(file) ? file->parent : self;
    for (uint64_t at = 0;
         (at = blob_find(&text, at, text.size, "begin ", u->room, u->report)) < text.size;) {
        slice line;
        slice rest = read_text(u, &text, at - (at > 0), LONGEST_BEGIN_LINE);
        uint64_t mode;
        bool is_whole_line =
            (at == 0 || slice_take(&rest, "\n")) && slice_cut(rest, '\n', &line, &rest);
        at += is_whole_line ? line.length + 1 : 1;
        if (!is_whole_line || !slice_take(&line, "begin ") || !slice_take_number(&line, &mode) ||
            !slice_take(&line, " "))
            continue;
        char name[LONGEST_BEGIN_LINE];
        line = slice_trim(line);
        snprintf(name, sizeof name, "%.*s", (int)line.length, line.text);
        member m;
        if (!member_open(u, &m, *name ? name : "uuencoded file"))
            return;
        at = decode_uuencoded(&m, &text, at);
        member_close(&m, container);
    }
}

const format uuencode_format = {"uuencode",
                                NULL,
                                probe,
                                unpack,
                                "Files that start with uuencode's `begin`",
                                .other_names = "other"};
