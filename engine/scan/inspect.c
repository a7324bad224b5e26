/*
 * What happens to one file or member: it is identified, unpacked, searched, and searched again in
 * its views. Members come back here, so this is the recursion that the depth limit bounds.
 */
#include "engine/content/file_type.h"
#include "engine/content/pe_tables.h"
#include "engine/scan/scratch.h"
#include "engine/unpack/team.h"

static void search_view(sigsift_scratch *s, const haystack *file, const view *row,
                        content_kind kind)
{
    if (row->search) {
        row->search(&(haystack){file->bytes, kind, .parent = file->parent, .view = row->name},
                    &s->views, &s->report);
        return;
    }
    spooled copy = spool_push(&s->held);
    if (row->make(&file->bytes, &copy, &s->views)) {
        haystack normalised = {spool_blob(&copy), kind, .parent = file->parent, .view = row->name};
        s->report.result.counters.bytes += normalised.bytes.size;
        search_patterns(&s->patterns, &normalised);
        if (row->has_digests)
            search_digests(&s->digests, &normalised);
    }
    spool_pop(&copy);
}

/* `made` has a bit for each view that has been searched. */
static void search_views(sigsift_scratch *s, const haystack *file, const view_clues *clues,
                         unsigned *made)
{
    const view *row;
    for (size_t i = 0; (row = view_at(i)) && !s->report.stopped; i++) {
        content_kind kind = row->choose(clues);
        bool has_signatures = kind != NO_VIEW && (s->db->core.kinds & KIND_BIT(kind));
        if (has_signatures && !(*made >> i & 1)) {
            *made |= 1U << i;
            search_view(s, file, row, kind);
        }
    }
}

static void search_as_further_kinds(sigsift_scratch *s, haystack file, uint32_t kinds)
{
    for (; kinds && !s->report.stopped; kinds &= kinds - 1) {
        file.searched_as |= KIND_BIT(file.kind);
        file.kind = (content_kind)__builtin_ctz(kinds);
        search_patterns(&s->patterns, &file);
    }
}

/* Of the formats, only these two can be read without their usual start. */
static void unpack_as(const identified_file *known, content_kind kind)
{
    const char *type = kind == KIND_PDF ? "PDF" : kind == KIND_MAIL ? "MAIL" : "";
    format_list wanted = {{format_of_clamav_type(slice_of(type))}, 1};
    for (size_t i = 0; i < known->formats.count; i++)
        wanted.count &= known->formats.items[i] != wanted.items[0];
    if (*type && !known->file.is_archive)
        unpack_formats(&known->file, &wanted);
}

/* A signature that matched may have said that the file is of some further kind. */
static void scan_as_signatures_ask(sigsift_scratch *s, haystack file, const identified_file *known,
                                   unsigned *views_made)
{
    file.searched_as = KIND_BIT(file.kind) | known->further_kinds;
    uint32_t asked = s->patterns.sweeping.further_kinds & RAW_KINDS & ~file.searched_as;
    for (; asked && !s->report.stopped; asked &= asked - 1) {
        file.kind = (content_kind)__builtin_ctz(asked);
        unpack_as(known, file.kind);
        search_patterns(&s->patterns, &file);
        search_views(s, &file, &(view_clues){file.kind, file.bytes.size, file.kind == KIND_HTML},
                     views_made);
        file.searched_as |= KIND_BIT(file.kind);
    }
}

/* A tag may lie anywhere, so this reads the whole file, if any signature could tell. */
static bool has_html(sigsift_scratch *s, const identified_file *known)
{
    const candidate *file = &known->file;
    if (file->kind == KIND_HTML)
        return true;
    bool could_have = file->kind == KIND_TEXT || known->is_gif;
    bool matters = s->db->core.tells_html_from_text;
    blob bytes = cursor_blob(file->bytes);
    return could_have && matters && holds_html(&bytes, &s->room, &s->report);
}

static void search(sigsift_scratch *s, haystack *file, const identified_file *known)
{
    findings *report = &s->report;
    view_clues clues = {.size = file->bytes.size, .is_nearly_text = known->is_nearly_text};
    clues.has_html = has_html(s, known);
    if (clues.has_html && file->kind == KIND_TEXT)
        file->kind = KIND_HTML;
    clues.kind = file->kind;

    report->result.counters.bytes += file->bytes.size;
    s->patterns.sweeping.further_kinds = 0;
    bool had_first_pass = search_patterns(&s->patterns, file);
    if (s->yara)
        decide_yara_rules(s->yara, file, had_first_pass, s->members.file_owner);
    search_as_further_kinds(s, *file, known->further_kinds);
    search_digests(&s->digests, file);
    unsigned views_made = 0;
    search_views(s, file, &clues, &views_made);
    scan_as_signatures_ask(s, *file, known, &views_made);
}

bool identify(sigsift_scratch *s, blob bytes, const ancestor *parent, identified_file *known)
{
    size_t size = MIN(bytes.size, FILE_HEAD_SIZE);
    const uint8_t *head = blob_read(&bytes, 0, size, &s->head, &s->report);
    if (!head)
        return false;
    candidate *file = &known->file;
    *file = (candidate){&s->members,
                        window_open(&known->window, bytes, &s->report),
                        {(const char *)head, size},
                        kind_of_head(head, size),
                        .parent = parent};
    if (read_program_layout(file->bytes, file->kind, &known->layout))
        file->layout = &known->layout;
    probe_formats(file, &known->formats);

    if (file->kind != KIND_PE && file->kind != KIND_ELF)
        file->layout = NULL;
    if (file->kind == KIND_PE && file->layout && s->db->core.needs_version_keys)
        find_version_keys(file->bytes, &known->layout);
    known->is_gif = file->kind == KIND_IMAGE && head[0] == 'G';
    known->further_kinds = 0;
    if (!file->is_archive)
        known->further_kinds = further_kinds_of_head(head, size, file->kind, s->db->core.own_kinds);
    if (parent)
        known->further_kinds |= parent->member_kinds;
    known->is_nearly_text =
        !file->is_archive && file->kind == KIND_DATA && is_text_to_clamav(head, size);
    file->head = slice_of("");
    return true;
}

void identified_release(identified_file *known)
{
    program_layout_release(&known->layout);
    window_close(&known->window);
}

static void excuse_if_allowed(sigsift_scratch *s, const haystack *file, findings_mark before)
{
    /* A file that takes too long is one of those that people allow, and its digest needs time. */
    bool was_out_of_time = !file->parent && findings_extend_time(&s->report);
    if (is_allowed_file(&s->digests, file))
        findings_take_back(&s->report, before);
    else
        s->report.stopped |= was_out_of_time;
}

/* Searching an archive's own bytes is one more piece of work that a helper can take. */
static bool screen_own_bytes(unpacker *members, const void *archive, size_t entry)
{
    (void)entry;
    sigsift_scratch *s = CONTAINER_OF(members, sigsift_scratch, members);
    const haystack *offered = archive;
    identified_file known;
    if (!identify(s, offered->bytes, offered->parent, &known))
        return false;
    search(s,
           &(haystack){offered->bytes, known.file.kind, .layout = known.file.layout,
                       .parent = offered->parent},
           &known);
    identified_release(&known);
    return true;
}

void inspect(unpacker *members, blob bytes, const ancestor *parent)
{
    sigsift_scratch *s = CONTAINER_OF(members, sigsift_scratch, members);
    findings *report = &s->report;
    findings_mark before = findings_now(report);
    identified_file known;
    if (!identify(s, bytes, parent, &known))
        return;

    const haystack unsearched = {bytes, known.file.kind, .layout = known.file.layout,
                                 .parent = parent};
    bool needs_search = !(parent && parent->of_member == UNPACK_ONLY);
    bool wants_help = needs_search && known.file.is_archive && bytes.size >= WORTH_HELP;
    offer *own_bytes = wants_help ? offer_entries(members, 1, screen_own_bytes, &unsearched) : NULL;

    /* Members come first, so that a hit in one that is stored as it is still gets its name. */
    unpack_formats(&known.file, &known.formats);
    haystack file = unsearched;
    if (!report->stopped && needs_search && !offer_take_if_clean(own_bytes, 0))
        search(s, &file, &known);
    offer_withdraw(own_bytes);
    if (findings_have_grown(report, before))
        excuse_if_allowed(s, &file, before);
    identified_release(&known);
}

void inspect_member_name(unpacker *members, slice name, const entry_facts *stated,
                         const ancestor *parent)
{
    sigsift_scratch *s = CONTAINER_OF(members, sigsift_scratch, members);
    blob bytes = {(const uint8_t *)name.text, -1, 0, name.length};
    search_patterns(&s->patterns,
                    &(haystack){bytes, KIND_NAME, .parent = parent, .view = "name", stated});
}
