"""The one learner, for enrolment, calls and files alike."""
