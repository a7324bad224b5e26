/* What UPX does alike for Windows and Linux. */
#pragma once

#include "engine/unpack/format.h"

enum { UPX_NRV2B = 2, UPX_NRV2D = 5, UPX_NRV2E = 8, UPX_LZMA = 14 };

static inline bool is_upx_method(unsigned method)
{
    return method == UPX_NRV2B || method == UPX_NRV2D || method == UPX_NRV2E || method == UPX_LZMA;
}

/* A program is unpacked in memory, since any byte may be copied from any earlier one. */
#define UPX_LARGEST (256 * MIB)

/*
 * upx_methods.c. Replaces the contents of `out` by at most `most` bytes. False if the data is not
 * of that method. LZMA does not mark its end, so there anything longer than its input counts.
 */
bool upx_decompress(unpacker *u, cursor in, unsigned method, size_t most, buffer *out);

/*
 * Calls compress better with absolute targets, so a filter has changed them. `address` is that of
 * the code, and `mark` the byte that a changed target starts with. An unknown filter is left on.
 */
void upx_undo_filter(uint8_t *code, size_t size, unsigned kind, uint8_t mark, uint32_t address);

/* upx_pe.c */
bool is_upx_program(const candidate *file);
