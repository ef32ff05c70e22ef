"""What the window needs beyond the API, with no Qt in it: live view, drafts, charts and workers."""
