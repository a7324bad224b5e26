#include "engine/content/mail.h"

#include <stdio.h>

#include "engine/content/blob_stream.h"

typedef struct {
    unpacker *into;
    ancestor self;
    size_t parts;
} message_walk;

static void copy_content(member *m, GMimeDataWrapper *content)
{
    GMimeStream *encoded = g_mime_data_wrapper_get_stream(content);
    GMimeContentEncoding encoding = g_mime_data_wrapper_get_encoding(content);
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
    return GMIME_IS_MULTIPART_ENCRYPTED(object) ||
           (GMIME_IS_APPLICATION_PKCS7_MIME(object) &&
            g_mime_application_pkcs7_mime_get_smime_type(GMIME_APPLICATION_PKCS7_MIME(object)) ==
                GMIME_SECURE_MIME_TYPE_ENVELOPED_DATA);
}

static bool walk_object(message_walk *walk, GMimeObject *object);

static void walk_message(unpacker *u, GMimeMessage *message, const ancestor *parent)
{
    GMimeObject *body = message ? g_mime_message_get_mime_part(message) : NULL;
    if (body)
        walk_object(&(message_walk){u, {CONTAINER_MAIL, parent}, 0}, body);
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
        copy_content(&m, g_mime_part_get_content(GMIME_PART(object)));
    member_close(&m, &walk->self);
    return true;
}

/* In an mbox, a line of a message that starts with "From " looks like the start of another. */
static void walk_messages(unpacker *u, GMimeParser *parser, bool is_mbox, const ancestor *parent)
{
    size_t number = 0;
    for (gint64 before = -1;
         !g_mime_parser_eos(parser) && (is_mbox || number == 0) && !u->report->stopped;) {
        char name[32] = "(mail)";
        if (number++ || is_mbox)
            snprintf(name, sizeof name, "message %zu", number);
        member m;
        if (!member_open(u, &m, name))
            return;
        GMimeMessage *message = g_mime_parser_construct_message(parser, NULL);
        walk_message(u, message, parent);
        gint64 now = g_mime_parser_tell(parser);
        if (message)
            g_object_unref(message);
        else
            report_damage(u, "mail", "its headers cannot be read");
        member_close(&m, parent);
        if (now == before)
            return;
        before = now;
    }
}

void unpack_mail(unpacker *u, blob bytes, const ancestor *parent)
{
    const uint8_t *head = bytes.size >= 5 ? blob_read(&bytes, 0, 5, u->room, u->report) : NULL;
    bool is_mbox = head && memcmp(head, "From ", 5) == 0;
    GMimeStream *stream = blob_stream_new(&bytes, u->room, u->report);
    GMimeParser *parser = g_mime_parser_new_with_stream(stream);
    g_mime_parser_set_persist_stream(parser, TRUE);
    g_mime_parser_set_format(parser, is_mbox ? GMIME_FORMAT_MBOX : GMIME_FORMAT_MESSAGE);
    walk_messages(u, parser, is_mbox, parent);
    g_object_unref(parser);
    g_object_unref(stream);
}
