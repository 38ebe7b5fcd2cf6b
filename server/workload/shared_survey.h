/*
 * shared_survey.h - keeping the record of where a service's shared pages are up to date.
 *
 * This is also where it is decided which service owns a page that several map. It belongs to the
 * service whose own cgroup is charged for it, and otherwise to the one of highest priority. All
 * others mark it PAGE_ELSEWHERE, so it is counted and moved once.
 */
#pragma once

struct service;

/* Start a pass if one is due. They follow the members' surveys, as often as their cost allows. */
void shared_survey_if_due(struct service *service);
