/* The view of a picture's pixels, and the library's functions for them. */
#include <stdio.h>

#include "engine/views/picture/decoder.h"
#include "engine/views/views.h"

/* Only its decoder can tell whether other data is a picture after all. */
static content_kind choose(const view_clues *file)
{
    return file->kind == KIND_IMAGE || file->kind == KIND_DATA ? KIND_PICTURE_VIEW : NO_VIEW;
}

static void search(const haystack *file, viewer *with, findings *report)
{
    search_patches(with->patches, file, report);
}

const view picture_view = {SIGSIFT_PICTURE_VIEW, KIND_BIT(KIND_PICTURE_VIEW), choose,
                           .search = search};

typedef struct {
    picture_sink sink;
    findings report;
    canvas first;
    uint32_t rows;
} picture_copy;

static bool begin_copy(picture_sink *sink, area next)
{
    picture_copy *copy = CONTAINER_OF(sink, picture_copy, sink);
    if (copy->first.pixels)
        return false;
    copy->first = canvas_new(sink, next.width, next.height);
    return copy->first.pixels != NULL;
}

static bool copy_row(picture_sink *sink, const uint32_t *pixels)
{
    picture_copy *copy = CONTAINER_OF(sink, picture_copy, sink);
    memcpy(canvas_at(copy->first, 0, copy->rows++), pixels, copy->first.width * sizeof *pixels);
    return true;
}

sigsift_picture sigsift_decode_picture(const void *bytes, size_t size)
{
    sigsift_picture decoded = {0};
    picture_copy copy = {{begin_copy, copy_row, 0, &copy.report}};
    findings_begin(&copy.report, NULL, UINT32_MAX);
    bool is_picture = size && decode_picture((blob){bytes, -1, 0, size}, &copy.sink);
    /* What is unsupported lies beyond the first frame. */
    bool is_sound = !(copy.report.unread & ~(unsigned)SIGSIFT_UNREAD_UNSUPPORTED);
    if (is_picture && is_sound && copy.first.pixels) {
        decoded = (sigsift_picture){copy.first.pixels, copy.first.width, copy.first.height};
    } else {
        snprintf(decoded.problem, sizeof decoded.problem, "%.99s",
                 is_sound ? "it is no PNG, GIF or BMP picture" : copy.report.reason);
        free(copy.first.pixels);
    }
    findings_release(&copy.report);
    return decoded;
}
