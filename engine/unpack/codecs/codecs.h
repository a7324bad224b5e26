/*
 * Decompressors. Each appends to a member and moves `in` past what it has read. What came before
 * any damage is kept. Those that are written here have no library that could run in the sandbox.
 */
#pragma once

#include "engine/unpack/decode.h"

/* lzma.c. The properties are a byte of parameters and the dictionary's size. */
enum { LZMA_PROPERTIES_SIZE = 5 };
/* `size` is UNSTATED if the data marks its own end. */
decode_outcome member_decode_lzma(member *m, cursor *in, const uint8_t *properties, uint64_t size);
decode_outcome member_decode_lzma2(member *m, cursor *in, uint8_t property, uint64_t size);

/* lzma.c and zstd.c: one stream, whatever follows it. libarchive would lose its end to that. */
decode_outcome member_decode_xz(member *m, cursor *in);
decode_outcome member_decode_zstd(member *m, cursor *in);
void release_zstd(unpacker *u);

/* inflate.c: the two dialects of deflate that zlib does not know. */
typedef enum { DEFLATE64, NSIS_DEFLATE } deflate_dialect;
decode_outcome member_inflate_dialect(member *m, cursor *in, deflate_dialect dialect);

/* explode.c: PKZIP's "implode", whose variant is in the entry's flags. */
decode_outcome member_explode(member *m, cursor *in, unsigned zip_flags, uint64_t size);

/* nsis_bzip2.c: bzip2 without its headers and checksums. */
decode_outcome member_decode_nsis_bzip2(member *m, cursor *in);

/* lha.c: one of LHA's methods, such as "-lh5-", through liblhasa. One that it lacks is reported. */
decode_outcome member_decode_lha(member *m, cursor *in, const char *method, uint64_t size);
