"""The values of netting sets on simulated paths, with a folder for each kind of exercise.

A gate is one exercise date of one option: a row of `ExerciseDates`. The flows behind a gate are those that exercising
then delivers. A row is a group of trades whose values are added, such as a netting set.
"""
