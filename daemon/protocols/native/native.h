/* What the parts of sigsift's own protocol share. docs/protocol.md describes it. */
#pragma once

#include "daemon/protocols/services.h"

/* Takes `reply`, and adds the request's id, which may be NULL. */
void native_reply(connection *c, json_t *id, json_t *reply);
void native_fail(connection *c, json_t *id, const char *code, const char *message);

/* An "events" request takes the connection over until it is done. */
void subscription_start(connection *c, const json_t *request);
void subscription_continue(connection *c);
void subscription_withdraw(connection *c);
void subscription_free(connection *c);
