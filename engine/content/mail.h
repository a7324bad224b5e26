/* Mail and mbox files, and content that is encoded within text. All through GMime. */
#pragma once

#include "engine/content/unpacker.h"

/* GMime has global state. This sets it up once, from any thread. */
void mail_start(void);

void unpack_mail(unpacker *u, blob bytes, const ancestor *parent);

/* base64 data: URIs. */
void unpack_data_uris(unpacker *u, blob text, const ancestor *parent);

/* Blocks from "begin 644 name" to "end". */
void unpack_uuencoded(unpacker *u, blob text, const ancestor *container);
