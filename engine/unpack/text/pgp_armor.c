/* An OpenPGP message within text: a line that announces it, perhaps comments, and base64. */
#include <stdio.h>

#include "engine/unpack/documents/pgp.h"
#include "engine/unpack/text/base64.h"
#include "engine/unpack/text/text.h"

/* Programs that handle such messages have the announcement too, but no data after it. */
enum { DATA_WITHIN = 1024, SHORTEST_FIRST_LINE = 48 };

#define ANNOUNCEMENT "-----BEGIN PGP MESSAGE"

extern const format pgp_armor_format;

/* The message may be quoted or be part of HTML, so lines do not tell where its data starts. */
static bool find_data(cursor *in)
{
    slice text = cursor_peek_some(in, DATA_WITHIN);
    size_t digits = 0;
    for (size_t at = 0; at < text.length && !slice_starts_with(slice_from(text, at), "-----END");
         at++) {
        digits = is_base64_digit((uint8_t)text.text[at]) ? digits + 1 : 0;
        if (digits == SHORTEST_FIRST_LINE) {
            cursor_skip(in, at + 1 - digits);
            return true;
        }
    }
    return false;
}

void unpack_pgp_armor(unpacker *u, cursor text, const ancestor *outer)
{
    while (cursor_find(&text, ANNOUNCEMENT)) {
        char name[48];
        snprintf(name, sizeof name, "PGP message at %lu", text.at);
        cursor_skip(&text, strlen(ANNOUNCEMENT));
        if (!find_data(&text))
            continue;
        member m;
        if (!member_open(u, &m, name))
            return;
        member_decode_base64(&m, &text);
        if (!starts_as_plain_pgp(member_read(&m)))
            report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_OTHER);
        member_close(&m, &(ancestor){pgp_armor_format.name, NULL, outer});
    }
}

static void unpack(const candidate *file, const ancestor *self)
{
    unpack_pgp_armor(file->into, file->bytes, self->outer);
}

const format pgp_armor_format = {"armor", NULL, maybe_if_plain_text, unpack,
                                 "OpenPGP messages in any text"};
