/* Archives and programs that lie within other bytes, as in a self-extractor or a dropper. */
#pragma once

#include "engine/match/matcher.h"
#include "engine/unpack/format.h"

enum { SMALLEST_ARCHIVE = 48 }; /* Shorter gaps are not worth a search. */

/* One thread's. It borrows its arguments. NULL if out of memory. */
typedef struct magic_finder magic_finder;
magic_finder *magic_finder_new(const hash_keys *keys, const kernel *with);
void magic_finder_free(magic_finder *finder);

/* Unpacks whatever lies in this stretch of an archive, such as after its end. Zips are left out. */
void unpack_embedded_in(const candidate *file, cursor stretch);

/*
 * Each format that can be embedded tells how many of these bytes are its own, or 0 if they only
 * have its magic by chance. It must check enough to be sure, such as a header's checksum.
 */
typedef uint64_t measure_fn(cursor from_start);
measure_fn measure_arj, measure_autoit, measure_binhex, measure_cab, measure_encoded_script,
    measure_lha, measure_nsis, measure_rar, measure_sevenzip, measure_pe;

/* Unless a format knows better, it is as long as the bytes that are left. */
measure_fn measure_inno_setup, measure_installshield, measure_pyinstaller;

/* Unpacks whatever is embedded in a stretch that the file's own format has no use for. */
void unpack_slack(const candidate *file, cursor stretch);

/* The same where pieces of deleted zips may lie, whose damage means nothing. */
void unpack_slack_with_scraps(const candidate *file, cursor stretch);

/* The same for each stretch before `end` that is in none of `used`, which it sorts. */
void unpack_gaps(const candidate *file, range *used, size_t count, uint64_t end);

/* The same for the bytes that follow an archive. */
void unpack_what_follows(const candidate *file, measure_fn *measure);

/* pdf.c. If an archive starts with a PDF's header, a reader finds objects even in what it leaves
 * unused. */
void unpack_leftover_as_pdf(unpacker *u, blob leftover, const ancestor *parent);

/* compression/embedded_stream.c. Returns where it ends, or 0 if that is not known. */
uint64_t scan_embedded_stream(const candidate *host, cursor in, const format *compression,
                              uint64_t *budget);

/* zip.c and zip_headers.c. A zip has no one start, so the whole host is read as one. */
bool is_plausible_zip_entry(cursor header);
bool is_sound_zip_end(cursor record);
void unpack_zip_within(const candidate *host, uint64_t end_record);
