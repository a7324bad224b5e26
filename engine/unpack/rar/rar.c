/*
 * The headers are read here, since the libraries overlook encryption and pass over members with odd
 * modes. They only decompress: libunarr for RAR 4, which libarchive cannot read if it is solid, and
 * libarchive for RAR 5.
 */
#include "engine/unpack/rar/rar.h"

#include <unarr.h>
#include <zlib.h>

#include "engine/unpack/archive_reader.h"

typedef struct {
    unpacker *into;
    cursor file;
    bool is_rar5;
    uint64_t files;
    uint64_t budget;

    whole_blob whole;
    ar_stream *stream;
    ar_archive *unarr;
    bool has_solid_state; /* libunarr has decoded all of the file before this one. */

    archive_reader solid_run; /* From the last file that is not solid. */
    uint64_t files_before_run;
    char made_up_start[16];
} rar;

static bool take_magic(cursor *in, bool *is_rar5)
{
    *is_rar5 = take_if(in, RAR5_MAGIC);
    return *is_rar5 || take_if(in, RAR4_MAGIC);
}

static bool take_block(cursor *in, bool is_rar5, rar_block *block)
{
    return is_rar5 ? take_rar5_block(in, block) : take_rar4_block(in, block);
}

uint64_t measure_rar(cursor from_start)
{
    cursor in = from_start;
    bool is_rar5;
    rar_block block;
    if (!take_magic(&in, &is_rar5) || !take_block(&in, is_rar5, &block) ||
        !block.has_right_checksum)
        return 0;
    uint64_t end = block.kind == RAR_LOCK ? from_start.end : in.at;
    while (block.kind != RAR_END && block.kind != RAR_LOCK && take_block(&in, is_rar5, &block) &&
           findings_go_on(in.window->report, 64))
        end = block.kind == RAR_OTHER && in.has_failed ? end : in.at;
    return end - from_start.at;
}

static bool seek_rar4(rar *r, const rar_block *block)
{
    if (!r->stream) {
        blob bytes = cursor_blob(r->file);
        blob_close_whole(&r->whole);
        r->whole = blob_open_whole(&bytes, r->into->report);
        r->stream = r->whole.bytes ? ar_open_memory(r->whole.bytes, bytes.size) : NULL;
        r->unarr = r->stream ? ar_open_rar_archive(r->stream) : NULL;
    }
    if (!r->unarr)
        return false;
    off64_t start = (off64_t)block->start;
    if (block->is_solid && r->has_solid_state) {
        while (ar_parse_entry(r->unarr) && ar_entry_get_offset(r->unarr) < start)
            continue;
    } else if (!block->is_solid || pay_for_reading(r->into, &r->budget, block->start)) {
        /* For a solid file, it decodes all before it again. */
        if (!ar_parse_entry_at(r->unarr, start))
            return false;
    }
    return ar_entry_get_offset(r->unarr) == start;
}

static void decode_rar4(rar *r, member *m, const rar_block *block)
{
    enum { STEP = 64 * 1024 };
    bool is_sound = seek_rar4(r, block);
    uint64_t left = block->size;
    for (uint8_t *room; is_sound && left && (room = member_reserve(m));) {
        size_t size = MIN(left, STEP);
        memset(room, 0, size); /* It does not say how far it got before a failure. */
        is_sound = ar_entry_uncompress(r->unarr, room, size);
        member_commit(m, size);
        left -= size;
    }
    r->has_solid_state = is_sound && left == 0;
    if (!is_sound)
        report_damage(r->into, "RAR", NULL);
}

/* libarchive is shown an archive that starts at this file, so that no earlier one can stop it. */
static bool start_solid_run(rar *r, const rar_block *block)
{
    static const archive_method method = {"RAR", archive_read_support_format_rar5};
    static const uint8_t solid_main_header[] = {3, 1, 0, 4};
    uint32_t checksum = (uint32_t)crc32(0, solid_main_header, sizeof solid_main_header);
    char *end = mempcpy(r->made_up_start, RAR5_MAGIC.text, RAR5_MAGIC.length);
    memcpy(mempcpy(end, &checksum, sizeof checksum), solid_main_header, sizeof solid_main_header);

    reader_close(&r->solid_run);
    r->files_before_run = r->files - 1;
    r->solid_run = (archive_reader){r->into,
                                    &method,
                                    .bytes = cursor_blob(cursor_from(r->file, block->start)),
                                    {r->made_up_start, sizeof r->made_up_start}};
    return reader_open(&r->solid_run);
}

static void decode_rar5(rar *r, member *m, const rar_block *block)
{
    archive_reader *run = &r->solid_run;
    bool is_sound = (block->is_solid && run->library) || start_solid_run(r, block);
    while (is_sound && r->files_before_run + run->entries < r->files)
        is_sound = reader_next(run);
    is_sound = is_sound && reader_copy_entry(run, m);
    if (!is_sound || (m->bytes.size == 0 && block->size > 0))
        report_damage(r->into, "RAR", NULL);
    if (!is_sound) {
        reader_close(run);
        *run = (archive_reader){0};
    }
}

static void decode(rar *r, member *m, const rar_block *block)
{
    if (block->is_encrypted) {
        report_encrypted(r->into, SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE);
        r->has_solid_state = false;
        return;
    }
    if (block->is_split)
        report_damage(r->into, "RAR", "it is one volume of several");
    member_expect(m, block->size == UNSTATED ? 0 : block->size);
    if (block->is_stored || cursor_left(&block->data) == 0) {
        member_refer(m, block->data);
        r->has_solid_state &= block->size == 0;
    } else if (block->kind == RAR_STREAM) {
        report_unsupported(r->into, "a compressed NTFS stream in a RAR archive");
    } else if (r->is_rar5) {
        decode_rar5(r, m, block);
    } else {
        decode_rar4(r, m, block);
    }
}

static bool scan_block(rar *r, rar_block block, const ancestor *self)
{
    enum { LONGEST_NAME = 2048 };
    char name[LONGEST_NAME];
    take_c_string(&block.name, name, sizeof name);
    member m;
    if (!member_open(r->into, &m, *name ? name : "file without a name"))
        return false;
    m.stated = (entry_facts){block.size, cursor_left(&block.data), block.crc,
                             r->files,   m.stated.container_size,  block.is_encrypted};
    decode(r, &m, &block);
    member_close(&m, self);
    return true;
}

static void scan_blocks(rar *r, cursor in, const ancestor *self)
{
    rar_block block = {RAR_OTHER};
    while (block.kind != RAR_END && cursor_left(&in) && findings_go_on(r->into->report, 64)) {
        if (!take_block(&in, r->is_rar5, &block))
            break;
        if (block.kind == RAR_LOCK) {
            report_locked_archive(r->into);
            return;
        }
        r->files += block.kind == RAR_FILE;
        if ((block.kind == RAR_FILE || block.kind == RAR_STREAM) && !scan_block(r, block, self))
            return;
    }
    if (in.has_failed || (block.kind != RAR_END && cursor_left(&in)))
        report_damage(r->into, "RAR", "it is cut short");
}

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, RAR4_MAGIC) || has_magic(file, 0, RAR5_MAGIC));
}

static void unpack(const candidate *file, const ancestor *self)
{
    rar r = {file->into, file->bytes, .budget = overlap_budget(file->bytes.end)};
    cursor in = file->bytes;
    take_magic(&in, &r.is_rar5);
    scan_blocks(&r, in, self);
    reader_close(&r.solid_run);
    ar_close_archive(r.unarr);
    ar_close(r.stream);
    blob_close_whole(&r.whole);
    unpack_what_follows(file, measure_rar);
}

const format rar_format = {"rar", "RAR RARSFX", probe, unpack, "RAR archives, from version 2 on"};
