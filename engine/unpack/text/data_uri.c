/* Files within HTML, style sheets and scripts, as "data:...;base64," URIs. */
#include <stdio.h>
#include <strings.h>

#include "engine/unpack/format.h"
#include "engine/unpack/text/base64.h"

enum { LONGEST_PREAMBLE = 256, LONGEST_EXAMPLE = 20 };

/* Where the next "base64" ends, in any case; or else the text. */
static uint64_t find_label(unpacker *u, const blob *text, uint64_t from)
{
    const size_t letters = strlen("base");
    /* As in blob_find(), the steps grow. */
    for (size_t step = 256; from < text->size; from += step, step = MIN(2 * step, BLOB_CHUNK)) {
        slice piece = read_text(u, text, from, step + letters + 1);
        if (piece.length < letters || !findings_go_on(u->report, piece.length))
            break;
        const uint8_t *start = (const uint8_t *)piece.text;
        const uint8_t *end = start + piece.length;
        for (const uint8_t *at = start + letters; (at = find_bytes(at, (size_t)(end - at), "64"));
             at++) {
            if (strncasecmp((const char *)at - letters, "base", letters) == 0)
                return from + (size_t)(at - start) + strlen("64");
        }
    }
    return text->size;
}

/* Such as "UEsDBBQ..." in a manual. It would pass for a damaged zip, and no browser decodes it. */
static bool is_abbreviated(slice data)
{
    data.length = MIN(data.length, LONGEST_EXAMPLE);
    while (data.length && is_base64_digit((uint8_t)*data.text))
        data = slice_from(data, 1);
    return slice_take(&data, "...") || slice_take(&data, "\xE2\x80\xA6");
}

/* If the label that ends here lies between ";" and ",", returns where its data starts; or else 0.
 */
static uint64_t data_after_label(unpacker *u, const blob *text, uint64_t end)
{
    size_t reach = MIN(end, LONGEST_PREAMBLE);
    slice around = read_text(u, text, end - reach, reach + LONGEST_PREAMBLE);
    if (around.length < reach)
        return 0;
    slice before = slice_trim((slice){around.text, reach - strlen("base64")});
    slice after = slice_from(around, reach);
    while (after.length && ascii_is_space(*after.text))
        after = slice_from(after, 1);
    if ((before.length && before.text[before.length - 1] != ';') || !slice_take(&after, ",") ||
        is_abbreviated(after))
        return 0;
    return end - reach + (size_t)(after.text - around.text);
}

/* The label is enough. What precedes it may be of any length, or be put there by a script. */
static void unpack(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    blob text = cursor_blob(file->bytes);
    for (uint64_t at = 0; (at = find_label(u, &text, at)) < text.size;) {
        uint64_t start = data_after_label(u, &text, at);
        if (!start)
            continue;
        char name[48];
        snprintf(name, sizeof name, "data URI at %lu", at = start);
        if (!unpack_base64(u, &text, &at, name, self))
            return;
    }
}

/* Text that another format decodes is searched afterwards, since encoding cuts a URI short. */
static probe_answer probe(const candidate *file)
{
    return maybe_if(is_textual(file->kind) && !file->claimed_by);
}

const format data_uri_format = {"html", "HTML", probe, unpack, "base64 `data:` URIs, in any text"};
