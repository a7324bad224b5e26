#include "engine/unpack/mail/blob_stream.h"

#include <pthread.h>

#include "engine/unpack/mail/mail.h"

typedef struct {
    GMimeStream parent;
    const blob *bytes;
    buffer *room;
    findings *report;
    char previous;
    /* The rest is of the current line and those that it continues. */
    char name[sizeof "reply-to:"]; /* Its start, in lower case and without blanks. */
    size_t length;
    bool hides;
} blob_stream;

static GType blob_stream_type;

static bool is_address_header(const char *start)
{
    slice name;
    slice rest;
    return slice_cut(slice_of(start), ':', &name, &rest) &&
           list_has_word("from sender reply-to to cc bcc", name);
}

/* We need no addresses, and GMime takes quadratic time or all of the stack for a long list. */
static void hide_long_address_lists(blob_stream *self, char *bytes, size_t size)
{
    enum { LONGEST_LIST = 200 };
    for (char *at = bytes; at < bytes + size; at++) {
        bool is_blank = *at == ' ' || *at == '\t';
        bool starts_line = self->previous == '\n';
        self->previous = *at;
        if (starts_line && !is_blank) {
            memset(self->name, 0, sizeof self->name);
            self->length = 0;
        }
        if (is_blank || *at == '\r' || *at == '\n')
            continue;
        if (self->length + 1 < sizeof self->name)
            self->name[self->length] = (char)ascii_lower((uint8_t)*at);
        if (++self->length == LONGEST_LIST)
            self->hides = is_address_header(self->name);
        if (self->length >= LONGEST_LIST && self->hides)
            *at = 'x';
    }
}

static ssize_t stream_read(GMimeStream *stream, char *into, size_t size)
{
    blob_stream *self = (blob_stream *)stream;
    size = MIN(size, (size_t)MAX(stream->bound_end - stream->position, 0));
    const uint8_t *bytes =
        size ? blob_read(self->bytes, (uint64_t)stream->position, size, self->room, self->report)
             : NULL;
    if (!bytes || !findings_go_on(self->report, size)) {
        stream->position = stream->bound_end;
        return 0;
    }
    memcpy(into, bytes, size);
    hide_long_address_lists(self, into, size);
    stream->position += (gint64)size;
    return (ssize_t)size;
}

static GMimeStream *stream_part(GMimeStream *stream, gint64 start, gint64 end)
{
    const blob_stream *whole = (blob_stream *)stream;
    GMimeStream *part_of = blob_stream_new(whole->bytes, whole->room, whole->report);
    g_mime_stream_construct(part_of, start,
                            end < 0 ? part_of->bound_end : MIN(end, part_of->bound_end));
    return part_of;
}

static gboolean stream_is_at_end(GMimeStream *stream)
{
    return stream->position >= stream->bound_end;
}

static gint64 stream_seek(GMimeStream *stream, gint64 offset, GMimeSeekWhence whence)
{
    offset += whence == GMIME_STREAM_SEEK_CUR   ? stream->position
              : whence == GMIME_STREAM_SEEK_END ? stream->bound_end
                                                : 0;
    return offset < stream->bound_start || offset > stream->bound_end ? -1
                                                                      : (stream->position = offset);
}

static gint64 stream_tell(GMimeStream *stream)
{
    return stream->position;
}

static gint64 stream_length(GMimeStream *stream)
{
    return stream->bound_end - stream->bound_start;
}

static int stream_succeed(GMimeStream *stream)
{
    (void)stream;
    return 0;
}

static void init_class(gpointer class, gpointer unused)
{
    (void)unused;
    GMimeStreamClass *methods = class;
    methods->read = stream_read;
    methods->substream = stream_part;
    methods->eos = stream_is_at_end;
    methods->seek = stream_seek;
    methods->tell = stream_tell;
    methods->length = stream_length;
    methods->reset = methods->flush = methods->close = stream_succeed;
}

static void start_once(void)
{
    g_mime_init();
    blob_stream_type = g_type_register_static_simple(GMIME_TYPE_STREAM, "SigsiftBlobStream",
                                                     sizeof(GMimeStreamClass), init_class,
                                                     sizeof(blob_stream), NULL, 0);
}

void mail_start(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_once);
}

GMimeStream *blob_stream_new(const blob *bytes, buffer *room, findings *report)
{
    blob_stream *self = g_object_new(blob_stream_type, NULL);
    self->bytes = bytes;
    self->room = room;
    self->report = report;
    g_mime_stream_construct(&self->parent, 0, (gint64)bytes->size);
    return &self->parent;
}
