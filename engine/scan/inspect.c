/* Decides what one file or member is, and so which searches, views and unpacking it gets. */
#include "engine/content/file_type.h"
#include "engine/content/mail_headers.h"
#include "engine/content/program.h"
#include "engine/scan/scratch.h"
#include "engine/unpack/archives.h"
#include "engine/unpack/mail/mail.h"
#include "engine/views/views.h"

/* ClamAV makes no text view of a larger file, and most of those are compressed media. */
#define LARGEST_NEARLY_TEXT (20 * MIB)

typedef struct {
    content_kind kind;
    const archive_format_info *archive;
    uint32_t further_kinds;
    bool is_gif; /* A favourite disguise of scripts. */
    bool is_nearly_text;
    bool is_uuencoded;
    bool is_utf16_html;
    bool names_encoding; /* For mail. */
    bool is_all_headers;
} first_impression;

static bool is_textual(content_kind kind)
{
    return kind == KIND_TEXT || kind == KIND_HTML || kind == KIND_MAIL;
}

static first_impression look_at(const uint8_t *head, size_t size)
{
    first_impression seen = {kind_of_head(head, size), archive_format_of(head, size)};
    seen.is_gif = seen.kind == KIND_IMAGE && head[0] == 'G';
    seen.is_uuencoded = size >= 6 && memcmp(head, "begin ", 6) == 0;
    slice text = {(const char *)head, size};
    seen.is_utf16_html = seen.kind == KIND_TEXT && is_utf16_html(head, size);
    seen.names_encoding = seen.kind == KIND_MAIL && names_an_encoding(text);
    seen.is_all_headers = size == FILE_HEAD_SIZE && likeness_to_mail(text) == MAYBE_MAIL;
    /* A tar or zip starts with its first member, and must not be taken for it. */
    if ((seen.archive && !seen.archive->is_a_guess) || starts_as_zip(head, size)) {
        seen.kind = seen.kind == KIND_PE ? KIND_PE : KIND_DATA;
        return seen;
    }
    seen.further_kinds = further_kinds_of_head(head, size, seen.kind);
    seen.is_nearly_text = seen.kind == KIND_DATA && is_text_to_clamav(head, size);
    return seen;
}

/* By the middle of "Content-Transfer-Encoding", for where the head does not reach. */
static bool names_encoding_later(unpacker *u, const blob *bytes)
{
    return bytes->size > FILE_HEAD_SIZE &&
           (blob_find(bytes, 0, bytes->size, "ransfer-", u->room, u->report) < bytes->size ||
            blob_find(bytes, 0, bytes->size, "RANSFER-", u->room, u->report) < bytes->size);
}

static void unpack(sigsift_scratch *s, blob bytes, const ancestor *parent,
                   const first_impression *seen)
{
    unpacker *u = &s->members;
    bool is_mail_part = parent && parent->type == CONTAINER_MAIL;
    if (seen->archive)
        unpack_archive(u, seen->archive, bytes, parent);
    unpack_zip(u, bytes, parent, seen->archive && !seen->archive->is_a_guess);
    bool has_encoded_part = (seen->kind == KIND_MAIL || seen->is_all_headers) &&
                            (seen->names_encoding || names_encoding_later(u, &bytes));
    /* A body that quotes plain headers, as a long thread does again and again, hides nothing. */
    if (has_encoded_part || (seen->kind == KIND_MAIL && !is_mail_part))
        unpack_mail(u, bytes, parent);
    /* Transfer encoding would cut a data URI short; it is then found in the decoded part. */
    if (seen->is_utf16_html)
        unpack_utf16(u, bytes, parent);
    else if (is_textual(seen->kind) && !(has_encoded_part && seen->kind == KIND_MAIL))
        unpack_data_uris(u, bytes, parent);
    if (is_textual(seen->kind) && (is_mail_part || seen->is_uuencoded))
        unpack_uuencoded(u, bytes, is_mail_part ? parent : &(ancestor){CONTAINER_OTHER, parent});
}

static void search_view(sigsift_scratch *s, const haystack *of, content_kind kind, const char *name,
                        view_fn *make)
{
    if (!(s->db->core.kinds & KIND_BIT(kind)) || s->report.stopped)
        return;
    spooled item = spool_push(&s->held);
    if (make(&of->bytes, &item, &s->views)) {
        haystack view = {spool_blob(&item), kind, .parent = of->parent, .view = name};
        s->report.result.counters.bytes += view.bytes.size;
        search_patterns(&s->patterns, &view);
        if (make == make_html_markup_view) /* ClamAV feeds hold digests of this view. */
            search_digests(&s->digests, &view);
    }
    spool_pop(&item);
}

static void search_views(sigsift_scratch *s, const haystack *of, bool has_html)
{
    if (has_html) {
        search_view(s, of, KIND_HTML_VIEW, "html", make_html_markup_view);
        search_view(s, of, KIND_HTML_VIEW, "html-text", make_html_text_view);
    }
    if (is_textual(of->kind))
        search_view(s, of, of->kind == KIND_TEXT ? KIND_TEXT_VIEW : KIND_MARKUP_TEXT_VIEW, "text",
                    make_text_view);
}

static void search_as_further_kinds(sigsift_scratch *s, haystack file, uint32_t kinds)
{
    for (; kinds && !s->report.stopped; kinds &= kinds - 1) {
        file.searched_as |= KIND_BIT(file.kind);
        file.kind = (content_kind)__builtin_ctz(kinds);
        search_patterns(&s->patterns, &file);
    }
}

static void search(sigsift_scratch *s, haystack *file, const first_impression *seen)
{
    findings *report = &s->report;
    bool may_hold_html =
        (file->kind == KIND_TEXT || seen->is_gif) && (s->db->core.tells_html_from_text || s->yara);
    bool has_html =
        file->kind == KIND_HTML || (may_hold_html && holds_html(&file->bytes, &s->room, report));
    if (has_html && file->kind == KIND_TEXT)
        file->kind = KIND_HTML;

    report->result.counters.bytes += file->bytes.size;
    search_patterns(&s->patterns, file);
    search_as_further_kinds(s, *file, seen->further_kinds);
    search_digests(&s->digests, file);
    if (s->yara && !report->stopped)
        search_yara(s->yara, file,
                    report->member.count ? buffer_text(&report->member) : report->request.path,
                    s->owner);
    search_views(s, file, has_html);
    if (seen->is_nearly_text && file->bytes.size <= LARGEST_NEARLY_TEXT)
        search_view(s, file, KIND_TEXT_VIEW, "text", make_text_view);
}

void inspect(unpacker *members, blob bytes, const ancestor *parent)
{
    sigsift_scratch *s = CONTAINER_OF(members, sigsift_scratch, members);
    findings *report = &s->report;
    size_t earlier_hits = report->hits.count;
    size_t head_size = MIN(bytes.size, FILE_HEAD_SIZE);
    const uint8_t *head = blob_read(&bytes, 0, head_size, &s->room, report);
    if (!head)
        return;
    first_impression seen = look_at(head, head_size);
    haystack file = {bytes, seen.kind, .parent = parent};

    blob_window window;
    program_layout layout;
    if (read_program_layout(window_open(&window, bytes, report), file.kind, &layout))
        file.layout = &layout;

    /* Members come first, so that a hit in one that is stored as it is still gets its name. */
    unpack(s, bytes, parent, &seen);
    if (!report->stopped)
        search(s, &file, &seen);
    if (report->hits.count > earlier_hits && is_allowed_file(&s->digests, &file))
        findings_keep(report, earlier_hits);
    VECTOR_FREE(&layout.sections);
    window_close(&window);
}
