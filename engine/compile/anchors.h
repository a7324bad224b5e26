/*
 * Chooses each part's anchor: the few bytes that the matcher looks for.
 *
 * The best anchor is the one that clean files hold least often. In
 *
 *     55 8B EC 83 EC 10 00 00 00 00 00 00 00 00 "stage2.dll" 00 9C 41 7E 03 D2 11
 *
 * the function prologue and the zeros are in every program, and the last 16 bytes in few. Without
 * clean files to count in, rarity is guessed from two things: which bytes are common in code and
 * text, and how often the signatures themselves hold each group of four bytes. What many
 * signatures share is likely to be common elsewhere too.
 */
#pragma once

#include "engine/compile/builder.h"

/* Also sets costs[i] to a guess at how often part i would trigger its signature for nothing. */
bool choose_anchors(builder *b, float *costs);
