/* Decides what one file or member is, and so which searches and views it gets. */
#include "engine/content/file_type.h"
#include "engine/content/program.h"
#include "engine/content/views.h"
#include "engine/scan/scratch.h"

static void search_view(sigsift_scratch *s, const subject *of, content_kind kind, const char *name,
                        view_fn *make)
{
    if (!(s->db->core.kinds & KIND_BIT(kind)) || s->report.stopped)
        return;
    spooled item = spool_push(&s->held);
    if (make(&of->bytes, &item, &s->room)) {
        subject view = {spool_blob(&item), kind, .parent = of->parent, .view = name};
        s->report.result.counters.bytes += view.bytes.size;
        search_patterns(&s->patterns, &view);
        if (make == make_html_markup_view) /* ClamAV feeds hold digests of this view. */
            search_digests(&s->digests, &view);
    }
    spool_pop(&item);
}

static void search_views(sigsift_scratch *s, const subject *of, bool has_html)
{
    if (has_html) {
        search_view(s, of, KIND_HTML_VIEW, "html", make_html_markup_view);
        search_view(s, of, KIND_HTML_VIEW, "html-text", make_html_text_view);
    }
    if (of->kind == KIND_TEXT || of->kind == KIND_HTML || of->kind == KIND_MAIL)
        search_view(s, of, of->kind == KIND_TEXT ? KIND_TEXT_VIEW : KIND_MARKUP_TEXT_VIEW, "text",
                    make_text_view);
}

void inspect(sigsift_scratch *s, blob bytes, const ancestor *parent)
{
    findings *report = &s->report;
    size_t earlier_hits = report->hits.count;
    size_t head_size = MIN(bytes.size, FILE_HEAD_SIZE);
    const uint8_t *head = blob_read(&bytes, 0, head_size, &s->room, report);
    if (!head)
        return;
    subject file = {bytes, kind_of_head(head, head_size), .parent = parent};
    bool is_gif = file.kind == KIND_IMAGE && head[0] == 'G'; /* A favourite disguise of scripts. */
    bool has_html = file.kind == KIND_HTML ||
                    ((file.kind == KIND_TEXT || is_gif) && holds_html(&bytes, &s->room, report));
    if (has_html && file.kind == KIND_TEXT)
        file.kind = KIND_HTML;
    if (read_program_layout(&bytes, file.kind, &s->layout, &s->room, report))
        file.layout = &s->layout;

    report->result.counters.bytes += bytes.size;
    search_patterns(&s->patterns, &file);
    search_digests(&s->digests, &file);
    if (s->yara && !report->stopped)
        search_yara(s->yara, &file,
                    report->member.count ? buffer_text(&report->member) : report->request.path,
                    s->owner);
    search_views(s, &file, has_html);

    if (report->hits.count > earlier_hits && is_allowed_file(&s->digests, &file))
        findings_keep(report, earlier_hits);
}
