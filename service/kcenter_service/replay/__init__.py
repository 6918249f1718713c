"""Replay: jobs that read a stream's topic again, for exact answers.

`Replays` accepts jobs and keeps them in a `Store`. Each runs in a process of its own, where `work`
hands the core a `TopicSource`.
"""
