from concurrent.futures import Executor, Future


class Shipping(Executor):
    """Takes its work pickled, as another process would, but shares this one's compiled code."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        future = Future()
        future.set_result(function(*arguments))
        return future
