/*
 * Finds exact rectangles of pixels with Rabin and Karp's hash in two dimensions.
 *
 * A rectangle is read as one long number, column by column, and its fingerprint is that number
 * modulo the two secret primes. For the patches of one size, each column's hash rolls down as the
 * rows arrive, and a second hash rolls along the row over those:
 *
 *     . a b .      columns    hash(a c) and hash(b d), from those of the row before
 *     . c d .      the row    hash(hash(a c) hash(b d)), from that of one pixel to the left
 *
 * Rolling down first means that only pixels have to be kept, and no hashes of earlier rows. Either
 * step costs the same whatever the size, and pixels are compared only where both primes agree.
 */
#pragma once

#include "engine/database/database.h"
#include "engine/search/haystack.h"

typedef struct patch_set patch_set; /* Immutable; any number of threads. */

/* `*set` becomes NULL if the database has no patches. False if out of memory. */
bool patch_set_open(patch_set **set, const database *db);
void patch_set_free(patch_set *set);

/* Reports the patches in the file, if it is a picture. */
void search_patches(const patch_set *set, const haystack *file, findings *report);
