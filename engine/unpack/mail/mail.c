/* Walks the parts of one message. */
#include "engine/unpack/mail/mail.h"

#include <stdio.h>

#include "engine/unpack/mail/blob_stream.h"
#include "engine/unpack/text/base64.h"

typedef struct {
    unpacker *into;
    ancestor self;
    size_t parts;
} message_walk;

/* GMime takes `base64;` or `"base64"` for no encoding at all, and mail programs do not. */
static GMimeContentEncoding encoding_of(GMimeObject *object)
{
    const char *stated = g_mime_object_get_header(object, "Content-Transfer-Encoding");
    GMimeContentEncoding known = g_mime_part_get_content_encoding(GMIME_PART(object));
    if (known != GMIME_CONTENT_ENCODING_DEFAULT || !stated)
        return known;
    return strcasestr(stated, "base64")   ? GMIME_CONTENT_ENCODING_BASE64
           : strcasestr(stated, "quoted") ? GMIME_CONTENT_ENCODING_QUOTEDPRINTABLE
           : strcasestr(stated, "uue")    ? GMIME_CONTENT_ENCODING_UUENCODE
                                          : known;
}

static void copy_content(member *m, GMimeObject *object)
{
    GMimeStream *encoded =
        g_mime_data_wrapper_get_stream(g_mime_part_get_content(GMIME_PART(object)));
    GMimeContentEncoding encoding = encoding_of(object);
    g_mime_stream_reset(encoded);
    GMimeStream *decoded = g_mime_stream_filter_new(encoded);
    if (encoding == GMIME_CONTENT_ENCODING_BASE64 ||
        encoding == GMIME_CONTENT_ENCODING_QUOTEDPRINTABLE ||
        encoding == GMIME_CONTENT_ENCODING_UUENCODE) {
        GMimeFilter *decoder = g_mime_filter_basic_new(encoding, FALSE);
        g_mime_stream_filter_add(GMIME_STREAM_FILTER(decoded), decoder);
        g_object_unref(decoder);
    }
    /* A read of nothing is not the end: a stretch of white space decodes to that. */
    for (uint8_t *room; !g_mime_stream_eos(decoded) && (room = member_reserve(m));) {
        bool was_drained = g_mime_stream_eos(encoded);
        ssize_t got = g_mime_stream_read(decoded, (char *)room, MEMBER_STEP);
        if (got < 0 || !member_commit(m, (size_t)got) || (got == 0 && was_drained))
            break;
    }
    g_object_unref(decoded);
}

static bool is_encrypted(GMimeObject *object)
{
    if (!GMIME_IS_APPLICATION_PKCS7_MIME(object))
        return GMIME_IS_MULTIPART_ENCRYPTED(object);
    GMimeSecureMimeType type =
        g_mime_application_pkcs7_mime_get_smime_type(GMIME_APPLICATION_PKCS7_MIME(object));
    return type != GMIME_SECURE_MIME_TYPE_SIGNED_DATA && type != GMIME_SECURE_MIME_TYPE_CERTS_ONLY;
}

static bool walk_object(message_walk *walk, GMimeObject *object);

static void walk_message(unpacker *u, GMimeMessage *message, const ancestor *parent)
{
    GMimeObject *body = message ? g_mime_message_get_mime_part(message) : NULL;
    if (body)
        walk_object(&(message_walk){u, {mail_format.name, NULL, parent}, 0}, body);
}

static void walk_multipart(message_walk *walk, GMimeMultipart *multipart, member *m)
{
    int count = g_mime_multipart_get_count(multipart);
    for (int i = 0; i < count && walk_object(walk, g_mime_multipart_get_part(multipart, i));)
        i++;
    /* Its boundary was missing or never came. Mail programs differ on what they then show. */
    const char *prologue = g_mime_multipart_get_prologue(multipart);
    if (count == 0 && prologue && strcasestr(prologue, "content-transfer-encoding"))
        report_damage(m->of, "mail", "its parts do not have the boundary that it names");
    const char *outside[] = {prologue, g_mime_multipart_get_epilogue(multipart)};
    for (size_t i = 0; i < COUNT_OF(outside); i++) {
        if (outside[i] && (count == 0 || strstr(outside[i], "begin ")) &&
            member_write(m, slice_of(outside[i])))
            member_write(m, slice_of("\n"));
    }
}

/* Returns false if no further part is worth trying. */
static bool walk_object(message_walk *walk, GMimeObject *object)
{
    char made_up[32] = "(parts)";
    if (!GMIME_IS_MULTIPART(object))
        snprintf(made_up, sizeof made_up, "part %zu", ++walk->parts);
    const char *name = GMIME_IS_PART(object) ? g_mime_part_get_filename(GMIME_PART(object)) : NULL;
    member m;
    if (!member_open(walk->into, &m, name && *name ? name : made_up))
        return false;
    if (is_encrypted(object))
        findings_miss(walk->into->report, SIGSIFT_CAUSE_ENCRYPTED, "encrypted");
    if (GMIME_IS_MULTIPART(object))
        walk_multipart(walk, GMIME_MULTIPART(object), &m);
    else if (GMIME_IS_MESSAGE_PART(object))
        walk_message(walk->into, g_mime_message_part_get_message(GMIME_MESSAGE_PART(object)),
                     &walk->self);
    else if (GMIME_IS_PART(object) && g_mime_part_get_content(GMIME_PART(object)))
        copy_content(&m, object);
    member_close(&m, &walk->self);
    return true;
}

enum { MOST_STRAY_STRETCHES = 64, SHORTEST_BASE64_LINE = 16 };

/* Lines among the headers that are none. GMime drops them, but to others they begin the body. */
typedef struct {
    unpacker *into;
    const blob *message;
    range stretches[MOST_STRAY_STRETCHES];
    size_t count;
} stray_lines;

static void on_warning(gint64 offset, GMimeParserWarning kind, const gchar *item, gpointer user)
{
    (void)item;
    stray_lines *stray = user;
    unpacker *u = stray->into;
    uint64_t start = (uint64_t)offset;
    if (kind != GMIME_CRIT_INVALID_HEADER_NAME || start >= stray->message->size ||
        (stray->count && start < stray->stretches[stray->count - 1].most))
        return;
    if (stray->count == MOST_STRAY_STRETCHES) {
        report_damage(u, "mail", "too many of its headers cannot be read");
        return;
    }
    uint64_t end =
        blob_find(stray->message, start, stray->message->size, "\n\n", u->room, u->report);
    stray->stretches[stray->count++] =
        (range){start, blob_find(stray->message, start, end, "\n\r\n", u->room, u->report)};
}

static bool starts_as_base64(slice text)
{
    size_t length = 0;
    while (length < text.length && is_base64_digit((uint8_t)text.text[length]))
        length++;
    return length == SHORTEST_BASE64_LINE;
}

static void scan_stray_lines(const stray_lines *stray, const ancestor *self)
{
    unpacker *u = stray->into;
    for (const range *stretch = stray->stretches; stretch < stray->stretches + stray->count;
         stretch++) {
        blob lines = blob_from(*stray->message, stretch->least);
        lines.size = stretch->most - stretch->least;
        if (starts_as_base64(read_text(u, &lines, 0, SHORTEST_BASE64_LINE))) {
            blob_window window;
            cursor digits = window_open(&window, lines, u->report);
            unpack_base64(u, &digits, "(stray lines)", self);
            window_close(&window);
        }
        member m;
        if (!member_open(u, &m, "(stray lines)"))
            return;
        u->inspect(u, lines, self);
        member_close(&m, self);
    }
}

static GMimeMessage *parse(stray_lines *stray)
{
    GMimeStream *stream = blob_stream_new(stray->message, stray->into->room, stray->into->report);
    GMimeParser *parser = g_mime_parser_new_with_stream(stream);
    GMimeParserOptions *options = g_mime_parser_options_new();
#if GMIME_CHECK_VERSION(3, 2, 14)
    g_mime_parser_options_set_warning_callback(options, on_warning, stray, NULL);
#else
    g_mime_parser_options_set_warning_callback(options, on_warning, stray);
#endif
    g_mime_parser_set_persist_stream(parser, TRUE);
    GMimeMessage *message = g_mime_parser_construct_message(parser, options);
    g_mime_parser_options_free(options);
    g_object_unref(parser);
    g_object_unref(stream);
    return message;
}

message_outcome unpack_message(unpacker *u, blob bytes, const char *name, const ancestor *parent)
{
    member m;
    if (!member_open(u, &m, name))
        return MESSAGE_REFUSED;
    stray_lines stray = {u, &bytes};
    GMimeMessage *message = parse(&stray);
    GMimeObject *body = message ? g_mime_message_get_mime_part(message) : NULL;
    bool is_unfinished = GMIME_IS_MULTIPART(body) && !GMIME_MULTIPART(body)->write_end_boundary;
    walk_message(u, message, parent);
    if (message)
        g_object_unref(message);
    else
        report_damage(u, "mail", "its headers cannot be read");
    scan_stray_lines(&stray, &(ancestor){mail_format.name, NULL, parent});
    member_close(&m, parent);
    return is_unfinished ? MESSAGE_UNFINISHED : MESSAGE_READ;
}
