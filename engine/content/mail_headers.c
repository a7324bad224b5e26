#include "engine/content/mail_headers.h"

size_t header_name_length(slice line)
{
    size_t length = 0;
    while (length < line.length && line.text[length] > ' ' && line.text[length] < 0x7F &&
           line.text[length] != ':' && line.text[length] != '<')
        length++;
    slice rest = slice_from(line, length);
    while (slice_take(&rest, " ") || slice_take(&rest, "\t"))
        continue;
    return slice_take(&rest, ":") ? length : 0;
}

static bool is_peculiar_to_mail(slice line, size_t name_length)
{
    static const char *const fields[] = {"from",
                                         "to",
                                         "subject",
                                         "received",
                                         "return-path",
                                         "delivered-to",
                                         "message-id",
                                         "mime-version",
                                         "date",
                                         "content-transfer-encoding",
                                         "envelope-to",
                                         "delivery-date",
                                         "x-envelope-from",
                                         "x-original-to",
                                         "x-apparently-to",
                                         "x-real-to",
                                         "x-uidl",
                                         "x-sieve"};
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        if (name_length == strlen(fields[i]) && slice_starts_with_nocase(line, fields[i]))
            return true;
    }
    return slice_starts_with_nocase(line, "content-type: multipart/");
}

slice skip_mail_padding(slice head)
{
    slice_take(&head, "\xEF\xBB\xBF");
    while (slice_take(&head, "\n") || slice_take(&head, "\r\n"))
        continue;
    return head;
}

mail_likeness likeness_to_mail(slice head)
{
    slice line;
    slice rest = skip_mail_padding(head);
    if (!header_name_length(rest) && slice_take(&rest, "From "))
        slice_cut(rest, '\n', &line, &rest);
    for (bool is_first = true;; is_first = false) {
        bool is_whole = slice_cut(rest, '\n', &line, &rest);
        size_t length = header_name_length(line);
        if (length && is_peculiar_to_mail(line, length))
            return MAIL;
        bool continues = !is_first && (slice_take(&line, " ") || slice_take(&line, "\t"));
        if (!is_whole)
            return length || !is_first ? MAYBE_MAIL : NOT_MAIL;
        if (!length && !continues)
            return NOT_MAIL;
    }
}

/* Whether a line that starts with `second` follows soon after one that starts with `first`. */
static bool has_headers_close_together(slice text, const char *first, const char *second)
{
    enum { MOST_BETWEEN = 2048 };
    const uint8_t *end = (const uint8_t *)text.text + text.length;
    const uint8_t *at = find_bytes((const uint8_t *)text.text, text.length, first);
    return at && find_bytes(at, MIN((size_t)(end - at), MOST_BETWEEN), second);
}

bool is_mail_to_clamav(slice head)
{
    static const char *const starts[] = {
        "From ", ">From ", "For: ", "X-EVS", "X-Symantec-", "Hi. This is the qmail-send"};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        if (slice_starts_with(head, starts[i]))
            return true;
    }
    return has_headers_close_together(head, "\nFrom: ", "\nContent-Type: ") ||
           has_headers_close_together(head, "\nFrom: ", "\nMIME-Version: ") ||
           has_headers_close_together(head, "\nReceived: ", "\nContent-Type: ");
}

/* Prose starts with "From " too, but an envelope has a time of day, or else only a sender. */
bool starts_with_envelope(slice text)
{
    slice line;
    if (!slice_take(&text, "From ") || !slice_cut(text, '\n', &line, &text) ||
        !header_name_length(text))
        return false;
    line = slice_trim(line);
    for (size_t at = 1; at + 1 < line.length; at++) {
        if (line.text[at] == ':' && ascii_is_digit(line.text[at - 1]) &&
            ascii_is_digit(line.text[at + 1]))
            return true;
    }
    return !memchr(line.text, ' ', line.length);
}
