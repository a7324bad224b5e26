#include "engine/unpack/formats.h"

#include "base/map.h"

/*
 * ROW(x) stands for x_format, which its own file defines. The order is that of probing: tar comes
 * first because its first member's name could look like any magic, and text comes last because
 * an archive may look like it.
 */
#define EVERY_FORMAT(ROW) \
    ROW(tar)              \
    ROW(gzip)             \
    ROW(bzip2)            \
    ROW(xz)               \
    ROW(zstd)             \
    ROW(lz4)              \
    ROW(lzip)             \
    ROW(compress)         \
    ROW(rpm)              \
    ROW(szdd)             \
    ROW(lzma)             \
    ROW(sevenzip)         \
    ROW(rar)              \
    ROW(cab)              \
    ROW(arj)              \
    ROW(lha)              \
    ROW(xar)              \
    ROW(ar)               \
    ROW(cpio)             \
    ROW(iso)              \
    ROW(udf)              \
    ROW(vhd)              \
    ROW(fat)              \
    ROW(partitions)       \
    ROW(unsupported)      \
    ROW(lzop)             \
    ROW(lrzip)            \
    ROW(grzip)            \
    ROW(chm)              \
    ROW(ole2)             \
    ROW(vba)              \
    ROW(xlm)              \
    ROW(activemime)       \
    ROW(rtf)              \
    ROW(tnef)             \
    ROW(compressed_rtf)   \
    ROW(onenote)          \
    ROW(swf)              \
    ROW(zip)              \
    ROW(docx)             \
    ROW(xlsx)             \
    ROW(pptx)             \
    ROW(pdf)              \
    ROW(odf_manifest)     \
    ROW(xml_document)     \
    ROW(mail)             \
    ROW(utf16_html)       \
    ROW(data_uri)         \
    ROW(uuencode)         \
    ROW(yenc)             \
    ROW(pgp)              \
    ROW(pgp_armor)        \
    ROW(binhex)           \
    ROW(encoded_script)   \
    ROW(pe)               \
    ROW(packers)          \
    ROW(upx_pe)           \
    ROW(upx_elf)          \
    ROW(nsis)             \
    ROW(autoit)           \
    ROW(installers)       \
    ROW(embedded)

#define DECLARE(name) extern const format name##_format;
#define POINT_TO(name) &name##_format,

EVERY_FORMAT(DECLARE)
static const format *const formats[] = {EVERY_FORMAT(POINT_TO)};

_Static_assert(COUNT_OF(formats) <= MOST_FORMATS, "a file may be of every format at once");

const format *format_at(size_t index)
{
    return index < COUNT_OF(formats) ? formats[index] : NULL;
}

const format *format_of_clamav_type(slice type)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (list_has_word(formats[i]->clamav_types, type))
            return formats[i];
    }
    return NULL;
}

uint64_t formats_stamp(uint64_t seed)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        seed = hash_text(formats[i]->name, seed);
    return seed;
}

/* A tar starts with the name of its first member, which may be "MSCF.txt". */
static bool is_magic_a_name(const candidate *file, const format *row)
{
    enum { NAME_SIZE = 100 };
    if (file->claimed_by != &tar_format)
        return false;
    const uint8_t *name = (const uint8_t *)file->head.text;
    size_t at = 0;
    while (at < NAME_SIZE && (name[at] >= ' ' || name[at] == '\n'))
        at++;
    while (at < NAME_SIZE && name[at] == 0)
        at++;
    candidate name_alone = *file;
    name_alone.head.length = NAME_SIZE;
    return at == NAME_SIZE && row->probe(&name_alone) != PROBE_NO;
}

void probe_formats(candidate *file, format_list *wanted)
{
    wanted->count = 0;
    file->pdfs_before = file->into->pdfs_read;
    if (file->parent && file->parent->of_member == SEARCH_ONLY)
        return;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        probe_answer answer = formats[i]->probe ? formats[i]->probe(file) : PROBE_NO;
        bool is_sure = answer >= PROBE_DOCUMENT;
        if (answer == PROBE_NO)
            continue;
        wanted->is_doubted[wanted->count] = is_sure && is_magic_a_name(file, formats[i]);
        wanted->items[wanted->count++] = formats[i];
        if (!is_sure || file->claimed_by)
            continue;
        file->claimed_by = formats[i];
        file->is_archive |= answer == PROBE_ARCHIVE;
        /* Windows runs whatever starts as a program, even if it is an archive too. */
        if (answer == PROBE_ARCHIVE && file->kind != KIND_PE)
            file->kind = KIND_DATA;
    }
}

static void unpack_as(const candidate *file, const format *row, bool is_doubted)
{
    unpacker *u = file->into;
    uint64_t expanded_before = u->expanded;
    bool is_damaged = false;
    u->container_size = cursor_left(&file->bytes);
    u->position = 0;
    u->doubted_damage = is_doubted ? &is_damaged : NULL;
    row->unpack(file, &(ancestor){row->name, row->other_names, file->parent});
    u->doubted_damage = NULL;
    /* A name gives no content, so the file really is of this format. */
    if (is_damaged && u->expanded > expanded_before)
        report_damage(u, row->name, NULL);
}

static bool is_listed(const format_list *list, const format *row)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i] == row)
            return true;
    }
    return false;
}

void unpack_formats(const candidate *file, const format_list *wanted)
{
    unpacker *u = file->into;
    bool *outer_damage = u->doubted_damage;
    bool outer_starts_with_pdf = u->starts_with_pdf;
    u->starts_with_pdf = file->is_archive && is_listed(wanted, &pdf_format);
    for (size_t i = 0; i < wanted->count && !u->report->stopped; i++)
        unpack_as(file, wanted->items[i], wanted->is_doubted[i]);
    u->doubted_damage = outer_damage;
    u->starts_with_pdf = outer_starts_with_pdf;
}
