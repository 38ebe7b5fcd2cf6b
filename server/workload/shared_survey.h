/* shared_survey.h - keeping the record of where a service's shared pages are in step. */
#pragma once

struct service;

/* Start a pass if one is due. They follow the members' surveys, as often as their cost allows. */
void shared_survey_if_due(struct service *service);
