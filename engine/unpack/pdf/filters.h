/* The filters of PDF's streams, other than Flate. Each appends what it decodes, and moves `in`. */
#pragma once

#include "engine/unpack/decode.h"

decode_outcome member_decode_hex(member *m, cursor *in);
decode_outcome member_decode_ascii85(member *m, cursor *in);
decode_outcome member_decode_runs(member *m, cursor *in);

/* With `is_early`, as is usual, the codes grow wider one code sooner than they need to. */
decode_outcome member_decode_lzw(member *m, cursor *in, bool is_early);

/* Before compression, each sample may have been replaced by how it differs from its neighbours. */
typedef struct {
    int64_t method; /* 2 is TIFF's, and from 10 on they are PNG's. */
    int64_t colors;
    int64_t bits;
    int64_t columns;
} predictor;

decode_outcome member_undo_predictor(member *m, cursor *in, predictor used);
