#include "daemon/protocols/services.h"

const protocol *choose_protocol(char first_byte)
{
    return first_byte == '{' ? &native_protocol : &clamd_protocol;
}

void submit_scan(connection *c, job *j, stage_fn *finish, void *request)
{
    const services *daemon = c->net->daemon;
    j->origin.kind = ORIGIN_CLIENT;
    j->origin.priority = PRIORITY_CLIENT;
    j->origin.owner = owner_of_connection(c->number);
    j->origin.uid = c->who.uid;
    j->finish = (station){daemon->inbox, finish, request};
    connection_hold(c);
    job_start(j, daemon->jobs);
}
