/* Files that lie encoded within text. These search a stretch of it, for formats such as mail. */
#pragma once

#include "engine/unpack/format.h"

/* data_uri.c */
void unpack_data_uris(unpacker *u, cursor text, const ancestor *outer);

/* uuencode.c. Without a `name`, each file has its own. Returns whether there was any. */
bool unpack_uuencoded(unpacker *u, cursor text, const char *name, const ancestor *container);

/* utf16_html.c */
void member_copy_without_nuls(member *m, cursor in);

/* pgp_armor.c */
void unpack_pgp_armor(unpacker *u, cursor text, const ancestor *outer);

/* Text that another format decodes is searched afterwards, since encoding cuts these short. */
static inline probe_answer maybe_if_plain_text(const candidate *file)
{
    return maybe_if(is_textual(file->kind) && !file->claimed_by);
}

static inline bool is_at_start_of_line(cursor text, uint64_t start)
{
    int before = text.at == start ? '\n' : peek_byte(&(cursor){text.window, text.at - 1, text.end});
    return before == '\n' || before == '\r' || before == '\0';
}
