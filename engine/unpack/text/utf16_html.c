/* HTML in UTF-16. Without its NULs it is ASCII, of which the HTML views can be made. */
#include "engine/content/file_type.h"
#include "engine/unpack/text/text.h"

static probe_answer probe(const candidate *file)
{
    bool is_it = file->kind == KIND_TEXT &&
                 is_utf16_html((const uint8_t *)file->head.text, file->head.length);
    return is_it ? PROBE_DOCUMENT : PROBE_NO;
}

void member_copy_without_nuls(member *m, cursor in)
{
    for (uint8_t *room; cursor_left(&in) && (room = member_reserve(m));) {
        slice piece = cursor_peek_some(&in, MEMBER_STEP);
        cursor_skip(&in, piece.length);
        size_t count = 0;
        for (size_t i = 0; i < piece.length; i++) {
            room[count] = (uint8_t)piece.text[i];
            count += piece.text[i] != 0;
        }
        if (!member_commit(m, count))
            break;
    }
}

/* The result stands for the file itself, so it has the file's container. */
static void unpack(const candidate *file, const ancestor *self)
{
    member m;
    if (!member_open(file->into, &m, "(UTF-16)"))
        return;
    member_copy_without_nuls(&m, file->bytes);
    member_close(&m, self->outer);
}

const format utf16_html_format = {"utf16", NULL, probe, unpack,
                                  "HTML in UTF-16, which keeps the container that it is in"};
