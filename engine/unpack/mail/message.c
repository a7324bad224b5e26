/* Walks the parts of one message, as GMime finds them. */
#include <stdio.h>

#include "engine/unpack/mail/blob_stream.h"
#include "engine/unpack/mail/mail.h"
#include "engine/unpack/mail/weight.h"

typedef struct {
    mail_file *of;
    cursor message; /* From which GMime counts its offsets. */
    ancestor self;
    size_t parts;
} message_walk;

static bool is_encrypted(GMimeObject *object)
{
    if (!GMIME_IS_APPLICATION_PKCS7_MIME(object))
        return GMIME_IS_MULTIPART_ENCRYPTED(object);
    GMimeSecureMimeType type =
        g_mime_application_pkcs7_mime_get_smime_type(GMIME_APPLICATION_PKCS7_MIME(object));
    return type != GMIME_SECURE_MIME_TYPE_SIGNED_DATA && type != GMIME_SECURE_MIME_TYPE_CERTS_ONLY;
}

static void report_if_encrypted(unpacker *u, GMimeObject *object, const char *name)
{
    member m;
    if (is_encrypted(object) && member_open(u, &m, name)) {
        report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_OTHER);
        member_drop(&m);
    }
}

static bool scan_leaf(message_walk *walk, GMimeObject *object, const char *name)
{
    mail_file *mail = walk->of;
    GMimeDataWrapper *content = g_mime_part_get_content(GMIME_PART(object));
    if (!content)
        return true;
    const GMimeStream *stream = g_mime_data_wrapper_get_stream(content);
    cursor body = cursor_at(walk->message, (uint64_t)stream->bound_start,
                            (uint64_t)MAX(stream->bound_end - stream->bound_start, 0));
    const char *stated = g_mime_object_get_header(object, "Content-Transfer-Encoding");
    transfer_encoding encoding = encoding_named(slice_of(stated ? stated : ""));
    return findings_check_memory(
               mail->into->report,
               VECTOR_PUSH(&mail->bodies, (scanned_body){body.at, body.end, encoding})) &&
           scan_body(mail->into, body, encoding, name, &walk->self);
}

static bool walk_object(message_walk *walk, GMimeObject *object);

static void walk_message(mail_file *mail, cursor text, GMimeMessage *message, const ancestor *outer)
{
    GMimeObject *body = message ? g_mime_message_get_mime_part(message) : NULL;
    if (body)
        walk_object(&(message_walk){mail, text, {mail_format.name, NULL, outer}}, body);
}

static void walk_multipart(message_walk *walk, GMimeMultipart *multipart, member *m)
{
    int count = g_mime_multipart_get_count(multipart);
    for (int i = 0; i < count && walk_object(walk, g_mime_multipart_get_part(multipart, i));)
        i++;
    /* Its boundary was missing or never came. Some programs then show the body as it is. */
    const char *prologue = g_mime_multipart_get_prologue(multipart);
    if (count == 0 && prologue)
        member_write(m, slice_of(prologue));
}

/* Returns false if no further part is worth trying. */
static bool walk_object(message_walk *walk, GMimeObject *object)
{
    unpacker *u = walk->of->into;
    char made_up[32] = "(parts)";
    if (!GMIME_IS_MULTIPART(object))
        snprintf(made_up, sizeof made_up, "part %zu", ++walk->parts);
    const char *name = GMIME_IS_PART(object) ? g_mime_part_get_filename(GMIME_PART(object)) : NULL;
    name = name && *name ? name : made_up;
    report_if_encrypted(u, object, name);
    if (GMIME_IS_PART(object))
        return scan_leaf(walk, object, name);

    member m;
    if (!member_open(u, &m, name))
        return false;
    if (GMIME_IS_MULTIPART(object))
        walk_multipart(walk, GMIME_MULTIPART(object), &m);
    else if (GMIME_IS_MESSAGE_PART(object))
        walk_message(walk->of, walk->message,
                     g_mime_message_part_get_message(GMIME_MESSAGE_PART(object)), &walk->self);
    member_close(&m, &(ancestor){mail_format.name, NULL, walk->self.outer, .is_verbatim = true});
    return true;
}

/* Data such as YAML can look like endless headers. Without MIME's own, it has only a plain body. */
static bool scan_without_gmime(mail_file *mail, cursor text)
{
    if (cursor_find_nocase(&(cursor){text.window, text.at, text.end}, "content-")) {
        findings_miss(mail->into->report, SIGSIFT_CAUSE_SIZE_LIMIT,
                      "limit on a message's headers and parts reached");
        return true;
    }
    while (cursor_find(&text, "\n") && !take_if(&text, BYTES("\n\n")) &&
           !take_if(&text, BYTES("\n\r\n")))
        cursor_skip(&text, 1);
    return cursor_left(&text) == 0 ||
           scan_body(mail->into, text, VERBATIM, "part 1",
                     &(ancestor){mail_format.name, NULL, mail->self->outer});
}

bool unpack_message(mail_file *mail, cursor text, const char *name)
{
    unpacker *u = mail->into;
    if (is_too_much_for_gmime(text))
        return scan_without_gmime(mail, text);
    member m;
    if (!member_open(u, &m, name))
        return false;
    blob bytes = cursor_blob(text);
    GMimeStream *stream = blob_stream_new(&bytes, u->room, u->report);
    GMimeParser *parser = g_mime_parser_new_with_stream(stream);
    g_mime_parser_set_persist_stream(parser, TRUE);
    GMimeMessage *message = g_mime_parser_construct_message(parser, NULL);
    g_object_unref(parser);
    g_object_unref(stream);
    walk_message(mail, text, message, mail->self->outer);
    if (message)
        g_object_unref(message);
    member_drop(&m);
    return true;
}
