#include "engine/unpack/decode.h"

#include <assert.h>

enum { INPUT_STEP = 64 * 1024 };

bool scan_stored(unpacker *u, cursor bytes, const char *name, const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    member_refer(&m, bytes);
    member_close(&m, container);
    return true;
}

void scan_wrapped(unpacker *u, cursor whole, cursor content, const char *name,
                  const ancestor *container)
{
    assert(whole.at <= content.at && content.end <= whole.end);
    cursor header = cursor_at(whole, 0, content.at - whole.at);
    cursor trailer = cursor_from(whole, content.end - whole.at);
    if (!scan_stored(u, content, name, container) || !scan_stored(u, header, "(header)", container))
        return;
    if (cursor_left(&trailer))
        scan_stored(u, trailer, "(trailer)", container);
}

void scan_gathered(unpacker *u, buffer *bytes, const char *name, const ancestor *container)
{
    member m;
    if (bytes->count && member_open(u, &m, name)) {
        blob_window window;
        member_refer(&m,
                     window_open(&window, (blob){bytes->items, -1, 0, bytes->count}, u->report));
        member_close(&m, container);
    }
    bytes->count = 0;
}

bool member_copy(member *m, cursor in)
{
    while (cursor_left(&in)) {
        slice piece = cursor_peek_some(&in, INPUT_STEP);
        if (piece.length == 0 || !member_write(m, piece))
            return false;
        cursor_skip(&in, piece.length);
    }
    return true;
}

void report_outcome(unpacker *u, const char *format_name, decode_outcome outcome)
{
    if (outcome == DECODE_CUT_SHORT)
        report_damage(u, format_name, "it is cut short");
    else if (outcome == DECODE_DAMAGED)
        report_damage(u, format_name, NULL);
}

bool scan_inflated(unpacker *u, cursor *in, deflate_form form, const char *name,
                   const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    report_outcome(u, "deflate", member_inflate(&m, in, form));
    member_close(&m, container);
    return true;
}
