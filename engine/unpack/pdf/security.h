/*
 * Many PDFs are encrypted only to forbid printing or copying. Their password is empty, and every
 * reader tries that unasked. This is the standard security handler, in revisions 2 to 6.
 */
#pragma once

#include "engine/unpack/crypto.h"
#include "engine/unpack/pdf/objects.h"

typedef enum { CIPHER_NONE, CIPHER_RC4, CIPHER_AES_128, CIPHER_AES_256, CIPHER_UNKNOWN } pdf_cipher;

/* Zeroed, it stands for a file that is not encrypted. */
typedef struct {
    uint8_t key[LONGEST_KEY];
    size_t key_size; /* 0 if it needs a password. */
    pdf_cipher of_streams;
    pdf_cipher of_strings;
    pdf_cipher of_attachments;
    bool has_plain_metadata;
    cursor crypt_filters;
} pdf_security;

/* From a trailer that has an entry /Encrypt. */
pdf_security security_unlock(unpacker *u, pdf_objects *objects, cursor trailer);

/* The cipher that a /Crypt filter names. */
pdf_cipher security_cipher_named(const pdf_security *security, pdf_objects *objects, cursor name);

/* Each object has a key of its own. */
typedef struct {
    uint32_t number;
    uint16_t generation;
} object_id;

/* The file must have been unlocked, and the cipher be one of the three. */
void member_decrypt_pdf(member *m, cursor in, const pdf_security *security, pdf_cipher cipher,
                        object_id of);
