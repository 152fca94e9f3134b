"""From a stated problem to its result: settings, session, plan and report."""
